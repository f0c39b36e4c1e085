"""Exporting, calibrating and using a trained model."""
