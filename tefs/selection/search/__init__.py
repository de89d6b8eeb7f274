"""The greedy search and its stop rules. Features are numbers here, and a `Scorer` scores them."""
