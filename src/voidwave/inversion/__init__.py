"""From an outline and signals to gamma. Arrays go in and come out; no file is touched here.

`descent.py` is one update, `recipes.py` has every constant, and `reconstruct.py` is a whole run.
"""
