"""BCI Competition IV 2b: 9 subjects, 3 channels, 250 Hz, left and right hand, five sessions."""

from functools import partial

from eegdl.data.sources import bciiv
from eegdl.data.sources.bciiv_forms import Protocol

PROTOCOL = Protocol(
    title="BCI Competition IV 2b",
    letter="B",
    moabb="BNCI2014_004",
    channels=("C3", "Cz", "C4"),
    classes=("left_hand", "right_hand"),
    cue=3.0,
    sessions=("01T", "02T", "03T", "04E", "05E"),
    block="session",
)
DEFAULTS = bciiv.defaults_of(PROTOCOL)
Options = bciiv.Options
catalog = partial(bciiv.catalog, PROTOCOL)
entry = partial(bciiv.entry, PROTOCOL)
