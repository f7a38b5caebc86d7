"""Time and memory of the package beside its baselines. Run `python -m benchmarks --list`."""
