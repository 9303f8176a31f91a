"""The methods. Arrays in, frozen state out: no files, no processes, no Dask."""
