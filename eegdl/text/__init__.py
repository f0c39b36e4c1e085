"""Ordinary text files, read the same however they were saved."""
