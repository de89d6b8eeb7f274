"""Forecasts with bands, from a few drivers and the target's past.

`terms` says what is known at a time, and `design` what the regressions see of it. `amounts` and
`classes` each fit one lead, and `model` holds the leads together.
"""
