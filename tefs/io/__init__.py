"""From files to one dataset: `read` them, reduce them to the `basin`, and `align` them in time.

`load.load_basin` runs these three stages. `describe` reports what they read and decided.
"""
