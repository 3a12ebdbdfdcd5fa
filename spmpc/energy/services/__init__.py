"""Grid services: how much reserve a portfolio can offer, and delivering it."""
