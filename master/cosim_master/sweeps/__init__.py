"""Many runs of one scenario on Dask: sweeps and tuning."""
