"""Results in words, the same in the terminal and in the report.

`formats` writes numbers, units and dates. `skill` says which skill is quoted, and for what lead
time. `drivers` and `forecasts` make sentences, `tables` makes rows, and `methods` makes the
paragraph for a paper.
"""
