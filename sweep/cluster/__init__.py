"""The Dask layer: schedulers, workers, and the secured connections between them."""
