"""The jobs that read a file and write files, one at a time or in batches.

Each job is a function `name_file(source, output, ...)` that returns a report, which is a plain dict (`reports.py`).
A batch is planned as one task for each file (`planning.py`, `tasks.py`). The tasks then run in processes on this
machine (`workers.py`), or on a Dask cluster (`cluster.py`).
"""
