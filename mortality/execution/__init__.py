"""Carrying out a plan as a graph of jobs, in this process or on a Dask cluster."""
