"""Stored results as tables, for pandas, spreadsheets and NetCDF."""
