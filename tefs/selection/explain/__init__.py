"""Describing a finished search: how each driver acts, what was left out, and the caveats."""
