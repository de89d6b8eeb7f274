"""Stage 2: a field on stations or a grid becomes one clean series for the basin."""
