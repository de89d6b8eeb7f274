"""A study's basins side by side: their answers, their attributes, and those that stand out."""
