"""Many independent tasks, on the local cores or on a Dask cluster. Start at `executor`."""
