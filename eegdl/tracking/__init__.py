"""Tracking runs in Weights & Biases."""
