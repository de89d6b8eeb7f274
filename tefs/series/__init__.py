"""From a dataset to lagged arrays: series are prepared, split in time, and lagged."""
