"""From a dataset or a user's arrays to lagged rows: series are prepared, split and lagged."""
