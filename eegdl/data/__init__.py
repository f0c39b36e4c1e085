"""From recordings to cached trials and folds."""
