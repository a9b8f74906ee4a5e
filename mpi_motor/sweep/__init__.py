"""From a config to tasks, and from the tasks' totals to a row for each run. Knows neither MPI nor HDF5."""
