"""The other packages put together. Start at `basin.run_basin`, which runs one basin's stages.

`plan` lists the basins that a run must work on, and `reselect` says when to select again.
"""
