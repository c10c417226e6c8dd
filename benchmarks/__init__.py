"""Speed, robustness and scaling of the solvers. Run as `python -m benchmarks`."""
