"""A selection is posed, then the `search` has its `batches` scored, and we `explain` the result."""
