"""The sources that ``data.source`` can name."""

from importlib import import_module
from types import ModuleType

from eegdl.errors import EegdlError, suggest
from eegdl.schema import DataConfig

SOURCES = {
    "physionet": "PhysioNet EEG Motor Movement/Imagery: 109 subjects, 64 channels",
    "bciiv2a": "BCI Competition IV 2a: 9 subjects, 22 channels, four classes",
    "bciiv2b": "BCI Competition IV 2b: 9 subjects, 3 channels, left and right hand",
    "moabb": "Any MOABB dataset with discrete events, by name",
    "files": "Your own recordings: a BIDS folder, a plain folder or a manifest",
    "simulated": "Seeded EEG with a planted motor rhythm; needs no files",
}
"""Each source is the module of its name in this package."""


def get_source(name: str) -> ModuleType:
    """Import a source's module."""
    if name not in SOURCES:
        raise EegdlError(f"data.source={name} is not a source. {suggest(name, SOURCES)}")
    return import_module(f"eegdl.data.sources.{name}")


def cue_delay(data: DataConfig) -> float:
    """Return the seconds by which time 0 of a source's trials follows the cue; as a rule, none."""
    source = get_source(data.source)
    return float(source.cue_delay(data)) if hasattr(source, "cue_delay") else 0.0
