"""Whether a basin's data can be believed, judged by its own history.

The tests are those of the QARTOD manuals: range, spike, rate of change and flat line. Their
thresholds come from the record, so there are none to set. `screen` puts them together.
"""
