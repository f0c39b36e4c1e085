"""The LightningModule, one fit, and the runners that fit a run's folds."""
