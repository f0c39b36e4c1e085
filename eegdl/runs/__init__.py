"""The run folder: its files, locks and records, and what a model has learnt from."""
