"""Stage 3: series from several files and steps are brought to one time axis."""
