"""Seeded EEG with a planted, lateralised mu and beta desynchronisation."""

from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from pydantic import Field, NonNegativeInt

from eegdl.data.recording import Event, Recording
from eegdl.data.sources.base import Catalog, Entry
from eegdl.errors import EegdlError, suggest
from eegdl.schema import DataConfig, Section
from eegdl.signal.positions import mesh_cells

CHANNELS = tuple(
    "Fp1 Fp2 AF7 AF8 F7 Fz F8 FC3 FCz FC4 T7 C3 Cz C4 T8 CP3 CPz CP4 P3 P4 O1 O2".split()  # noqa: SIM905
)
DEFAULTS = {
    "data": {
        "subjects": "1-10",
        "sessions": 1,
        "runs": "1-2",
        "classes": ["left_hand", "right_hand"],
    }
}

_MOTOR_AREAS = ("C3", "Cz", "C4")
_SUPPRESSED = {
    "left_hand": ("C4",),
    "right_hand": ("C3",),
    "both_hands": ("C3", "C4"),
    "feet": ("Cz",),
    "rest": (),
}
_GAZE = {"left_hand": (1, 0), "right_hand": (-1, 0), "both_hands": (0, 1), "feet": (0, -1)}
_CELLS = mesh_cells("mesh10x11")
_PLACES = np.array([_CELLS[name] for name in CHANNELS], dtype=float)
_LEAD_IN, _PERIOD, _TASK = 4.0, 7.0, 4.0


class Options(Section):
    """Keys of the simulated source."""

    trials: int = Field(20, ge=2, le=10_000)
    """Trials per recording."""
    sfreq: float = Field(160.0, ge=64, le=10_000)
    """Sampling rate in Hz."""
    effect: float = Field(0.6, ge=0, le=1)
    """Share by which the task lowers the rhythm's amplitude, on average over subjects."""
    blinks: bool = False
    """Add blinks at moments that have nothing to do with the class."""
    gaze: bool = False
    """Add a look towards the cued side."""
    seed: NonNegativeInt = 0
    """Seeds the signal."""


def catalog(data: DataConfig) -> Catalog:
    """Return one entry for each subject, session and run."""
    classes = data.classes or ("left_hand", "right_hand")
    for name in set(classes) - _SUPPRESSED.keys():
        raise EegdlError(
            f"The simulated source has no class '{name}'. {suggest(name, _SUPPRESSED)}"
        )
    names = product(
        data.subjects or map(str, range(1, 11)), data.sessions or ["1"], data.runs or ["1", "2"]
    )
    try:
        numbers = [tuple(map(int, triple)) for triple in names]
    except ValueError:
        raise EegdlError(
            "Simulated subjects, sessions and runs are numbers, such as 1-10."
        ) from None
    read, markers = partial(_read, data.options(Options), classes), {name: name for name in classes}
    return Catalog(
        tuple(Entry(partial(read, *key), key=key, markers=markers) for key in numbers), classes
    )


def entry(path: Path, data: DataConfig) -> None:
    """No file is of this source."""


def _read(options: Options, classes: tuple[str, ...], *numbers: int) -> list[Recording]:
    return [simulate(options, classes, *numbers)]


def simulate(
    options: Options, classes: tuple[str, ...], subject: int = 1, session: int = 1, run: int = 1
) -> Recording:
    """Return one simulated run in microvolts, in which each class is cued equally often.

    Args:
        options: The rate, the number of trials, the size of the effect and the seed.
        classes: The classes to cue, such as ``left_hand`` and ``right_hand``.
        subject: The person's number, which decides their rhythms and gain.
        session: The session's number.
        run: The run's number. With the other two, it decides the noise and the order of cues.
    """
    person = np.random.default_rng([options.seed, subject])
    signal_rng, blink_rng = np.random.default_rng([options.seed, subject, session, run]).spawn(2)
    sfreq = options.sfreq
    time = np.arange(round((_LEAD_IN + _PERIOD * options.trials) * sfreq)) / sfreq
    onsets = (
        _LEAD_IN + _PERIOD * np.arange(options.trials) + signal_rng.uniform(0, 0.5, options.trials)
    )
    labels = signal_rng.permutation(np.resize(classes, options.trials))
    events = [
        Event(round(at * sfreq) / sfreq, str(name), _TASK)
        for at, name in zip(onsets, labels, strict=True)
    ]

    frequency = np.fft.rfftfreq(len(time), 1 / sfreq)
    spread = np.stack([_pattern(place, 1.0) for place in _PLACES], axis=1)
    signal = (
        8
        * spread
        @ _noise(signal_rng, np.maximum(frequency, 0.5) ** -0.5, len(CHANNELS), len(time))
    )
    signal += signal_rng.normal(0, 1, signal.shape)
    mu = person.uniform(9, 12)
    rhythm = np.exp(-((frequency - mu) ** 2) / 2) + 0.3 * np.exp(-((frequency - 2 * mu) ** 2) / 8)
    depth = min(options.effect * person.uniform(0.6, 1.4), 1.0)
    for area, source in zip(_MOTOR_AREAS, _noise(signal_rng, rhythm, 3, len(time)), strict=True):
        active = _during(time, [cue for cue in events if area in _SUPPRESSED[cue.name]])
        pattern = _pattern(_CELLS[area] + person.normal(0, 0.25, 2), 1.2)
        signal += np.outer(pattern * person.uniform(12, 18), source * (1 - depth * active))
    signal += _eyes(options, time, events, blink_rng)
    signal *= person.uniform(0.7, 1.4) * person.uniform(0.9, 1.1, (len(CHANNELS), 1))
    return Recording(
        signal.astype(np.float32),
        CHANNELS,
        sfreq,
        tuple(events),
        name=f"simulated subject {subject}",
        subject=str(subject),
        session=str(session),
        run=str(run),
    )


def _pattern(centre: np.ndarray | tuple[float, float], width: float) -> np.ndarray:
    """Return how strongly each channel sees a source at a place on the mesh."""
    return np.exp(-((_PLACES - centre) ** 2).sum(axis=1) / (2 * width**2))


def _noise(rng: np.random.Generator, amplitude: np.ndarray, rows: int, length: int) -> np.ndarray:
    """Return unit-variance noise ``(rows, length)`` with this amplitude spectrum."""
    real, imaginary = rng.normal(size=(2, rows, len(amplitude)))
    noise = np.fft.irfft((real + 1j * imaginary) * amplitude, length)
    return noise / noise.std(axis=1, keepdims=True)


def _during(time: np.ndarray, events: list[Event]) -> np.ndarray:
    """Return a curve that rises to one shortly after each event and falls at its end."""
    corners = [event.onset + lag for event in events for lag in (0.2, 0.4, _TASK, _TASK + 0.3)]
    return np.interp(time, [0, *corners], [0, *[0, 1, 1, 0] * len(events)])


def _eyes(
    options: Options, time: np.ndarray, events: list[Event], rng: np.random.Generator
) -> np.ndarray:
    left, right = _pattern((0.5, 3), 1.5), _pattern((0.5, 7), 1.5)
    horizontal, vertical = np.zeros((2, len(time)))
    if options.blinks:
        for moment in rng.uniform(0, time[-1], round(time[-1] / 5)):
            vertical += 120 * np.exp(-((time - moment) ** 2) / (2 * 0.07**2))
    if options.gaze:
        for name, (leftwards, upwards) in _GAZE.items():
            active = _during(time, [event for event in events if event.name == name])
            horizontal += 25 * leftwards * active
            vertical += 25 * upwards * active
    return np.outer(left - right, horizontal) + np.outer(left + right, vertical)
