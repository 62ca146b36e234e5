"""Optimisers and the loop that runs them. Knows no waves, and touches no file."""
