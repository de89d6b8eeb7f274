"""How well the selected features predict the test rows, beside the baselines."""
