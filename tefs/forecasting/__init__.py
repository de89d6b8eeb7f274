"""Forecasts with bands, from a few drivers and the target's past.

- `terms` makes the model's inputs from the series, and `design` makes regression columns of them.
- `amounts` (with `band`, `regression` and `trees`) and `classes` each fit one lead.
- `model` holds a model for each lead.
- `weather_model` holds those that are given the coming weather, with `water_balance` and
  `weather_errors`. `weather_given` takes that weather from xarray.
- For a study, `lead_drivers` finds each lead's drivers, and `training` fits a `basin_model`.
  `adapt` fits others for late series, and for the coming values of `given` and `what_if`.
- `issue` forecasts with any of them, `levels` gives the chances of warning levels, `verify` scores
  forecasts, and `summary` is what the record keeps.

To add an input of the model, see `terms`. Users' pickles name the classes in `model`, `terms`,
`design`, `amounts`, `band`, `trees`, `classes` and the three of the weather model. The store keeps
their fields as JSON, so these may not be moved or renamed.
"""
