"""Metrics, statistics, a run's results and the comparison of runs."""
