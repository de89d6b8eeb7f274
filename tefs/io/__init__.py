"""From files to one dataset: `read` them, reduce them to the `basin`, and `align` them in time."""
