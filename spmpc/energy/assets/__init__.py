"""The assets. Each has a model to plan with, and apart from it the physics to simulate."""
