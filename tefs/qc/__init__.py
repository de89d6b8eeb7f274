"""Checks of a basin's data against its own history.

The tests are those of the QARTOD manuals: range, spike, rate of change and flat line. Their
thresholds come from the record, so there are none to set. `screen` puts them together.
"""
