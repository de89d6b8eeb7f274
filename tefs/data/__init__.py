"""From files to lagged arrays: read, align, average over a basin, prepare, lag."""
