"""Controls: checks of what else could account for a score, on a run's own trials and folds."""
