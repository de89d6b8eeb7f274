"""Stage 1: a file becomes fields, whose values are read only when asked for."""
