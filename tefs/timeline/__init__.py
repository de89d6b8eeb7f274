"""Calendars, time steps, and the step that a list of stamps follows."""
