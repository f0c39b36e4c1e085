"""The kinds of experiment: what each brings, and which one some trials show."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import pandas as pd

from eegdl.design import RECORDING, Design
from eegdl.schema import DataConfig
from eegdl.schema.base import is_regression

Options = Mapping[str, Any]
"""Settings by dotted key."""

_HIGHEST_SHARE = 0.45
"""A band ends below this share of the sampling rate, which leaves room for the filter's slope."""
_SLOW_BIN = 0.05
"""Seconds over which the candidate for slow potentials averages."""
SHORT_TRIAL = 1.2
"""Seconds. A trial that is no longer holds a wave more readily than a change of rhythm."""


@dataclass(frozen=True)
class Study:
    """What the choice of candidates may rest on. None stands for a fact that is not known."""

    sfreq: float | None
    n_channels: int | None
    is_regression: bool
    has_rest: bool
    """Some class has no flicker."""
    is_sure: bool
    """The paradigm is named or evident, not just likely from the timing."""
    is_all_eeg: bool = True
    """No EOG, EMG or other such channel is among the inputs."""
    is_sleep: bool = False
    window: tuple[float, float] | None = None
    """Start and end of a trial in seconds from its cue; None if the trials follow no cue."""
    is_across_people: bool = False
    """The folds test on other people than they train on."""

    @property
    def is_short(self) -> bool:
        """Whether the trials follow cues and last a moment only."""
        return self.window is not None and self.window[1] - self.window[0] <= SHORT_TRIAL

    def slow_potentials(self) -> list[Options]:
        """Return the candidate for what any high-pass would remove, if the trials follow cues.

        It is LDA on unfiltered means over time, less the first mean, which holds the offset.
        """
        if self.window is None or self.window[1] - self.window[0] < 2 * _SLOW_BIN:
            return []
        baseline = [self.window[0], round(self.window[0] + _SLOW_BIN, 6)]
        return [{**self.candidate("evoked_lda", None, width=_SLOW_BIN), "data.baseline": baseline}]

    def candidate(self, model: str, band: tuple[float, float] | None, **options: Any) -> Options:
        """Return the settings of one candidate.

        Args:
            model: The model's name.
            band: Its ``data.band`` in Hz, which is narrowed to what the sampling rate holds. None
                leaves the signal unfiltered.
            options: The model's own options.
        """
        edges: list[float | None] | None = None
        if band:
            top = min(band[1], int(_HIGHEST_SHARE * self.sfreq)) if self.sfreq else band[1]
            edges = [band[0] if 2 * band[0] <= top else None, top]
        named = {f"model.{name}": value for name, value in options.items()}
        return {"model.name": model, **named, "data.band": edges}


@dataclass(frozen=True)
class Paradigm:
    """A kind of experiment. It names models and figures; their own packages have them."""

    title: str
    defaults: Options
    """Settings that rank below the user's and the model's."""
    candidates: Callable[[Study], list[Options]]
    """What ``model.name=auto`` tries. Of equals, the first is taken."""
    figures: tuple[str, ...]
    """The report's sections on the signal."""
    is_communication: bool = False
    """Each trial is a command, so bits per minute have a meaning."""


_BAND = (8, 30)
_DELAYED = {"bands": [list(_BAND)], "delay": 0.016, "shrinkage": 0.001, "penalty": 0.2}
_PENALTY_ACROSS_PEOPLE = 4.0
"""Much of what fits one person does not carry over to another. Chosen on PhysioNet."""


def _across_people(study: Study) -> list[Options]:
    one_band = {"bands": [list(_BAND)], "shrinkage": 0.05}
    return [
        study.candidate("fb_tangent_lr", _BAND, **_DELAYED | {"penalty": _PENALTY_ACROSS_PEOPLE}),
        study.candidate("fb_tangent_lr", _BAND, **one_band, penalty=_PENALTY_ACROSS_PEOPLE),
        study.candidate("motor_lr", _BAND, segments=1),
    ]


def _motor_candidates(study: Study) -> list[Options]:
    rhythms = [
        study.candidate("fb_tangent_lr", _BAND, **_DELAYED),
        study.candidate("tangent_lr", _BAND),
        study.candidate("csp_lda", _BAND),
        *(_across_people(study) if study.is_across_people else ()),
    ]
    others = [study.candidate("bandpower_lr", (1, 45)), study.candidate("evoked_lda", (1, 20))]
    # Before a movement the potential drifts. In long trials the drift that counts is the gaze's.
    slow = study.slow_potentials() if study.is_short or not study.is_sure else []
    return rhythms + slow if study.is_sure else rhythms + others + slow


_MOTOR = Paradigm(
    title="motor imagery",
    defaults={"data.window": [0.5, 2.5]},
    candidates=_motor_candidates,
    figures=("desynchronisation",),
    is_communication=True,
)
"""Motor imagery, and other cued tasks that change the power of rhythms."""


def _evoked_candidates(study: Study) -> list[Options]:
    waves = [study.candidate(model, (1, 20)) for model in ("evoked_vote", "evoked_lda")]
    rhythms = [] if study.is_sure else [study.candidate("bandpower_lr", (1, 45))]
    return [*waves, *rhythms, *study.slow_potentials()]


_EVOKED = Paradigm(
    title="evoked responses",
    defaults={"data.window": [0.0, 0.8]},
    candidates=_evoked_candidates,
    figures=("averages", "repetitions"),
)
"""Evoked responses, such as the P300: a wave that is locked to each stimulus."""


_WITH_UNIT = re.compile(r"(?<![\d.,])(\d+(?:[.,]\d+)?)[ _]?hz(?![a-z])", re.IGNORECASE)
_BARE = re.compile(r"(?:(?:stim|freq|flick|ssvep|target|led|f)[a-z]*[\W_]*)?(\d+(?:\.\d+)?)", re.I)
_LOWEST, _HIGHEST = 3.0, 65.0


def named_frequencies(classes: Sequence[str]) -> dict[str, float]:
    """Return the Hz in names such as ``13Hz``, ``stim_8.57`` or ``12.0``; nothing if in doubt.

    Whole numbers without a unit are marker codes, and so is a row such as 11.0, 12.0, 13.0.
    """
    numbers = {name: found[1] for name in classes if (found := _WITH_UNIT.search(name))}
    has_unit = bool(numbers)
    if not has_unit:
        numbers = {name: found[1] for name in classes if (found := _BARE.fullmatch(name))}
    hertz = {name: float(number.replace(",", ".")) for name, number in numbers.items()}
    hertz = {name: value for name, value in hertz.items() if value}  # 0 Hz is rest.
    values = sorted(hertz.values())
    steps = {higher - lower for lower, higher in pairwise(values)}
    if not values or values[0] < _LOWEST or values[-1] > _HIGHEST or 0 in steps:
        return {}
    are_codes = steps <= {1} or not any("." in number for number in numbers.values())
    return hertz if has_unit or not are_codes else {}


def _ssvep_candidates(study: Study) -> list[Options]:
    trained = study.candidate("ssvep_lr", None)
    if study.has_rest:
        return [trained, study.candidate("ssvep_lr", None, penalty=3)]
    return [trained, study.candidate("fbcca", None), study.candidate("cca", None)]


_SSVEP = Paradigm(
    title="SSVEP",
    defaults={"data.window": [0.5, 3.5]},
    candidates=_ssvep_candidates,
    figures=("spectra",),
    is_communication=True,
)
"""Steady-state visual evoked potentials: each class flickers at its own frequency."""


_FEWEST_FOR_AVERAGE = 8
_STAGE = re.compile(
    r"(sleep[\W_]*)?(stage[\W_]*)?"
    r"(?P<code>(?P<own>n?rem[\W_]*[1-4]?|sws)|a?wake|[wr]|[ns]?[1-4])",
    re.IGNORECASE,
)


def sleep_stages(names: Iterable[str]) -> list[str]:
    """Return the names that are sleep stages, if there are several and they leave no doubt."""
    found = {name: match for name in names if (match := _STAGE.fullmatch(name))}
    is_sleep = any(match["own"] or "sleep" in name.lower() for name, match in found.items())
    codes = {match["code"].lower() for match in found.values()}
    is_staged = "n2" in codes or any("stage" in name.lower() for name in found)
    is_sleep = is_sleep or (is_staged and bool(codes & {"w", "wake", "awake", "r"}))
    return list(found) if is_sleep and len(found) > 1 else []


def _state_candidates(study: Study) -> list[Options]:
    band = (0.5 if study.is_sleep else 1, 45)
    tangent, power = (study.candidate(name, band) for name in ("fb_tangent_lr", "bandpower_lr"))
    # Where the trials follow cues, the label may show in a wave instead.
    waves = [study.candidate("evoked_lda", (1, 20)), *study.slow_potentials()]
    others = [power] if study.is_sure else [power, *waves]
    # The average would mix EOG and EMG into every channel.
    if not study.is_all_eeg or (study.n_channels and study.n_channels < _FEWEST_FOR_AVERAGE):
        return [tangent, *others]
    return [{**tangent, "data.reference": "average"}, tangent, *others]


_STATE = Paradigm(
    title="states",
    defaults={"data.window": [0.0, 4.0]},
    candidates=_state_candidates,
    figures=("spectra",),
)
"""States, sleep stages, diagnoses and scores: labels that last for minutes, or for good."""


PARADIGMS: dict[str, Paradigm] = {
    "motor": _MOTOR,
    "evoked": _EVOKED,
    "ssvep": _SSVEP,
    "state": _STATE,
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
    if sleep_stages(classes):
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
