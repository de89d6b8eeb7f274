"""The other packages put together: which basins are due, their stages, and their next step."""
