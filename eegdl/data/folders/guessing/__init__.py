"""Proposing a `data.pattern` from the names in a folder, or asking which of several is meant."""
