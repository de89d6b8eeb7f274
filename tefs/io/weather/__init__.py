"""Weather forecasts: files of runs, brought to the steps and units of the basin."""
