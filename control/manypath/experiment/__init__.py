"""Settings, runs, sweeps, metrics, result files and the report."""
