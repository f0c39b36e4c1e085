"""From presets, files and overrides to a checked configuration."""

from eegdl.configuration.resolution import as_plain, resolve, resolve_grid

__all__ = ["as_plain", "resolve", "resolve_grid"]
