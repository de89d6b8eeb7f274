"""NetCDF, Zarr and GRIB: variables become fields, whose values are read only when asked for."""
