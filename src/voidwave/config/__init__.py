"""The settings of a run: their model, and reading them as people write them."""
