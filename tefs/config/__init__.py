"""The study file: what to analyse, for which basins, when, and where the results go."""
