"""Running a plan, here or on a cluster, and storing each run.

- `scheduler`: finds the runs that a folder lacks, and does them in local processes.
- `dask_cluster`: does them on a Dask cluster instead.
- `worker`: one run, from its request to its record.
- `store`: the folder and its file formats.
- `estimate`: a plan's size and likely time, for `--dry-run`.
"""
