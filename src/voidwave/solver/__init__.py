"""The wave equation and its gradient. Imports nothing else from voidwave, and touches no file."""
