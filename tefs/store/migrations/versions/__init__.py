"""One module for each store format."""
