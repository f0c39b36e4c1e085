"""Where folds are fitted: in this process, in workers, on Dask, or shared through DDP."""
