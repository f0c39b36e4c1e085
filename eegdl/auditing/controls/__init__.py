"""Controls: a linear model on one kind of signal, fitted and tested on a run's own folds."""
