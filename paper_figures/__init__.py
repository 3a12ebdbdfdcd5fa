"""Publication copies of the papers' tables and figures: ``python -m paper_figures``."""
