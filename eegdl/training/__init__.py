"""Fitting one fold, running the folds, the run folder and tracking."""
