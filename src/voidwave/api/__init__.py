"""The inversion and its results as scripts see them."""
