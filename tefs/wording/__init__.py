"""Results in words and table cells, the same in the terminal and in the report."""
