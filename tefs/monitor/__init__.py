"""Whether a study needs a look, and telling people and monitors when it does.

`health` judges what the store holds. `watch` adds what the store cannot say of itself, from the
`logbook`. `outbox` delivers each alert to the `receivers`, and `watched_run` enters each run.
"""
