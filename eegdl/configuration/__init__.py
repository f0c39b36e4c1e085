"""From presets, files and overrides to a checked configuration."""

from eegdl.configuration.resolution import resolve, resolve_grid
from eegdl.configuration.validation import as_plain

__all__ = ["as_plain", "resolve", "resolve_grid"]
