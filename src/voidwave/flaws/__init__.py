"""Flaws that are seeded in a simulated specimen: their shapes, their places, and their cells."""
