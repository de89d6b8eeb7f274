"""Calendars, time steps, and resampling to a longer step or to one season a year."""
