"""Selecting the drivers of a target. Start at `run.run_selection`.

- `choose_lags` screens the candidates, and `build_problem` makes the estimator's arrays.
- `searching` picks the stop rule and runs the greedy loop in `search/`.
- `batches/` gets each round scored, in this process or on Dask. `registry` names the estimators.
- `default/` is the default estimator and stop rule.
- `repeat_search`, `parts` and `regions` search again: on other rows, or among fewer candidates.
- `findings` and `explain/` describe the drivers. `result` and `steps` are what a user gets.

To add a stop rule, see `search/stop_rules.py`.
"""
