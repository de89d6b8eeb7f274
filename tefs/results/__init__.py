"""The store, and all that is read from it: health, exports and the report."""
