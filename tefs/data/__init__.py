"""Two jobs on one `timeline`: `loading` files into a dataset, and `lagging` it into arrays."""
