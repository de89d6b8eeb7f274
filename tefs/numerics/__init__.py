"""Array arithmetic that knows nothing of basins or of selection."""
