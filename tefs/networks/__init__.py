"""Direct links among many series. `find.py` gives the order:

1. `records.py` prepares the series, and `sample.py` measures information among their lags.
2. `sparse.py` selects each series' parents, and orients the links within a step.
3. Where series answer the same unmeasured weather, every pair is dependent and no test can tell a
   direct link. `neighbours.py` then weighs the pairs, and `forest.py` keeps the strongest.
"""
