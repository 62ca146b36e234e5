"""From an outline and signals to gamma. Arrays go in and come out; no file is touched here.

`descent.py` is one update, and `recipes.py` has its constants. `plan.py` lays out a run's phases,
`climb.py` runs them, and `reconstruct.py` gives the result.
"""
