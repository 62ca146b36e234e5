"""Shapes with a few lengths, and their fit to the echoes of one indication under an array."""
