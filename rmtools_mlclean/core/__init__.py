"""Arrays in, arrays out: no files, no astropy, no dask. Internal."""
