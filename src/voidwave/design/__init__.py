"""Transient acoustic topology optimisation."""
