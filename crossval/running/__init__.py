"""Where solvers run: child processes, plug-ins, local workers and Dask."""
