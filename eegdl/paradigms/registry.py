"""The paradigms that ``data.paradigm`` can name, and which one some trials show."""

import re
from typing import NamedTuple

import pandas as pd

from eegdl.design import RECORDING, Design
from eegdl.paradigms import evoked, motor, ssvep, state
from eegdl.paradigms.base import SHORT_TRIAL, Paradigm
from eegdl.schema import DataConfig
from eegdl.schema.target import is_regression

PARADIGMS: dict[str, Paradigm] = {
    "motor": motor.PARADIGM,
    "evoked": evoked.PARADIGM,
    "ssvep": ssvep.PARADIGM,
    "state": state.PARADIGM,
}

_MOVEMENT = re.compile(
    r"hand|fist|feet|foot|tongue|grasp|^(left|right|769|77[0-2])$", re.IGNORECASE
)
_STIMULUS = re.compile(r"non.?target|^(target|standard|deviant|oddball)$", re.IGNORECASE)
_RAPID_PACE = 1.5
"""Seconds between cues below which no one can follow them with an imagined movement."""
_ODDBALL_RATIO = 2.5
"""In an oddball task, the common stimulus is at least this many times as frequent as the rare."""


class Recognised(NamedTuple):
    """A paradigm, and what speaks for it."""

    name: str
    reason: str
    is_sure: bool = True
    """The data show it. Otherwise it is only likely, and other paradigms' models are tried too."""


def evident_paradigm(data: DataConfig, classes: tuple[str, ...]) -> Recognised | None:
    """Return the paradigm that the settings or the names of the classes give away, if any."""
    if data.paradigm != "auto":
        return Recognised(data.paradigm, "data.paradigm says so")
    if data.frequencies:
        return Recognised("ssvep", "data.frequencies gives the classes a flicker")
    if state.sleep_stages(classes):
        return Recognised("state", "the classes are named like sleep stages")
    if not is_regression(classes) and any(map(_MOVEMENT.search, classes)):
        return Recognised("motor", "the classes are named like movements")
    if not is_regression(classes) and any(map(_STIMULUS.search, classes)):
        return Recognised("evoked", "the classes are named like the stimuli of an oddball task")
    return None


def recognise(data: DataConfig, table: pd.DataFrame, classes: tuple[str, ...]) -> Recognised:
    """Return the evident paradigm, or else the one that the timing of the trials suggests.

    Args:
        data: The settings that the trials were cut with.
        table: The trial table, with one row per trial.
        classes: The names of the classes, or of the number to predict.
    """
    evident, is_tiled = evident_paradigm(data, classes), table["tiled"].all()
    pace = table.groupby(RECORDING)["onset"].diff().median()
    # Ready-cut trials lie end to end, so only windows that overlap prove a rapid pace.
    is_rapid = pace < min(_RAPID_PACE, data.window[1] - data.window[0] - 0.01)
    is_named = data.paradigm != "auto"
    if evident and (is_named or evident.name != "motor" or is_tiled or not is_rapid):
        return evident
    if is_tiled:
        return Recognised("state", "each label holds for a whole block or recording")
    is_cued, counts = Design.of(table).unit == "trial", table["label"].value_counts()
    if (
        is_rapid
        and is_cued
        and not is_regression(classes)
        and counts.max() >= _ODDBALL_RATIO * counts.min()
    ):
        return Recognised("evoked", f"stimuli come every {pace:.2g} s, and one class is rare")
    if is_rapid or (is_cued and data.window[1] <= SHORT_TRIAL):
        return Recognised("evoked", "the trials are short", is_sure=False)
    if is_cued and not is_regression(classes):
        return Recognised("motor", "each cue is followed by seconds of a task", is_sure=False)
    return Recognised("state", "the labels are numbers, or hold for many trials", is_sure=False)


def paradigm_of(data: DataConfig, table: pd.DataFrame, classes: tuple[str, ...]) -> str:
    """Return the name of the paradigm that ``recognise`` finds.

    Args:
        data: The settings that the trials were cut with.
        table: The trial table.
        classes: The names of the model's outputs.
    """
    return recognise(data, table, classes).name
