"""BCI Competition IV 2a: 9 subjects, 22 channels, 250 Hz, four classes, two sessions."""

from functools import partial

from eegdl.data.sources import bciiv
from eegdl.data.sources.bciiv_forms import Protocol

_ROWS = ("Fz", "FC3 FC1 FCz FC2 FC4", "C5 C3 C1 Cz C2 C4 C6", "CP3 CP1 CPz CP2 CP4", "P1 Pz P2 POz")

PROTOCOL = Protocol(
    title="BCI Competition IV 2a",
    letter="A",
    moabb="BNCI2014_001",
    channels=tuple(name for row in _ROWS for name in row.split()),
    classes=("left_hand", "right_hand", "feet", "tongue"),
    cue=2.0,
    sessions=("T", "E"),
    block="run",
)
DEFAULTS = bciiv.defaults_of(PROTOCOL)
Options = bciiv.Options
catalog = partial(bciiv.catalog, PROTOCOL)
entry = partial(bciiv.entry, PROTOCOL)
