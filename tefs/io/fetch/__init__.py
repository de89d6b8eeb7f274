"""Turn addresses into local files, which the readers then read like any other.

`copy.update` is the whole order of one download. `address.py` imports nothing heavy.
"""
