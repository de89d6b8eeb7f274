"""Stage 1: a file becomes fields. `sources` hands each file to the reader of its format."""
