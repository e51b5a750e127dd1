"""Where runs are made: in this process, in child processes or on a cluster.

- `dispatch`: choosing among those, by `n_jobs`, `timeout` and joblib's backend.
- `isolation`: starting, asking and ending child processes.
- `child`: the script that they run. It imports nothing of the package.
- `dask_cluster`: runs on a Dask cluster whose workers may die.
- `handover`, `variables`: sending a simulator, with the variables that pickle leaves behind.
"""
