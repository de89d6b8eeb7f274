"""Getting a search's rounds scored in batches, in this process or on Dask."""
