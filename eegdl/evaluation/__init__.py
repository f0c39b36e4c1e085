"""Metrics, statistics, audit, figures and the report."""
