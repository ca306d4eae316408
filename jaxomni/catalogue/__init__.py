"""Many products, on local cores or a Dask cluster, with nothing lost to a crash."""
