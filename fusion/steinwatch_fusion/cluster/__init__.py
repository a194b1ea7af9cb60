"""A Dask cluster: how it is reached, and which of its workers may serve. Dask is imported only on use."""
