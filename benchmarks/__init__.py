"""Measurements behind docs/results.md. Run each module with `python -m benchmarks.NAME`."""
