"""The paradigms that ``data.paradigm`` can name, and which one some trials show."""

import re

import pandas as pd

from eegdl.design import RECORDING, Design
from eegdl.paradigms import evoked, motor, ssvep, state
from eegdl.paradigms.base import Paradigm
from eegdl.schema import DataConfig

PARADIGMS: dict[str, Paradigm] = {
    "motor": motor.PARADIGM,
    "evoked": evoked.PARADIGM,
    "ssvep": ssvep.PARADIGM,
    "state": state.PARADIGM,
}

_MOVEMENT = re.compile(r"hand|fist|feet|foot|tongue|grasp|^(left|right)$", re.IGNORECASE)
_STIMULUS = re.compile(r"non.?target|^(target|standard|deviant|oddball)$", re.IGNORECASE)
_LONGEST_RESPONSE = 1.2
_RAPID_PACE = 1.5


def evident_paradigm(data: DataConfig, classes: tuple[str, ...]) -> str | None:
    """Return the paradigm that the settings or the names of the classes give away, if any."""
    if data.paradigm != "auto":
        return data.paradigm
    if data.frequencies:
        return "ssvep"
    if any(map(_MOVEMENT.search, classes)):
        return "motor"
    return "evoked" if any(map(_STIMULUS.search, classes)) else None


def paradigm_of(data: DataConfig, table: pd.DataFrame, classes: tuple[str, ...]) -> str:
    """Return the evident paradigm, or else the one that the trial table's timing suggests."""
    if evident := evident_paradigm(data, classes):
        return evident
    if table["tiled"].all():
        return "state"
    is_cued = Design.of(table).unit == "trial"
    pace = table.groupby(RECORDING)["onset"].diff().median()
    is_rapid = pace < min(_RAPID_PACE, data.window[1] - data.window[0] - 0.01)
    if is_rapid or (is_cued and data.window[1] <= _LONGEST_RESPONSE):
        return "evoked"
    return "motor" if is_cued and len(classes) > 1 else "state"
