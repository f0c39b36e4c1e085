"""Settle the unit of a signal from what the file declares and how large the numbers are."""

import math
import re

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from eegdl.errors import EegdlError
from eegdl.schema.questions import Answer, Question, QuestionError
from eegdl.signal.filters import MAINS
from eegdl.signal.pieces import Signal

MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
# Amplitudes in microvolts. A declared unit is believed over the wide range; one is inferred
# only within the narrow range, which no two units a factor of 1,000 apart can both reach.
BELIEVABLE = (0.2, 2000.0)
TYPICAL = (0.8, 300.0)

_VOLTS = re.compile(r"(|m|milli|u|micro|n|nano) ?v(?:olts?)?")
_PREFIXES = {"": "V", "m": "mV", "milli": "mV", "u": "uV", "micro": "uV", "n": "nV", "nano": "nV"}
_MICRO_SIGNS = re.compile("\xc2\xb5|\xce\xbc|\x83\xca|\xb5|\u03bc|\u039c")
_NOT_VOLTS = re.compile(
    r"%|g|mg|bpm|°?c|degc|deg(/s)?|[um]?s|k?ohms?|mmhg|hz|m/s\^?2|boolean"
    r"|cmh2o|l/min|l/s|mbar|lux|db|rad/s|dps|[um]t|celsius|percent|microsiemens"
)
_PIECES = 32
"""How many seconds, spread over the signal, give its amplitude."""


def voltage_unit(text: str | None) -> str | None:
    """Read any spelling of a voltage (`µV`, `Microv`, `millivolts`); None for anything else."""
    match = _VOLTS.fullmatch(_plain(text))
    return _PREFIXES[match[1]] if match else None


def is_other_quantity(text: str | None) -> bool:
    """Whether a declared unit belongs to something that is not a voltage."""
    return bool(_NOT_VOLTS.fullmatch(_plain(text)))


def given_scale(unit: str | float) -> float:
    """Return microvolts per stored number for a value of `data.unit`."""
    if isinstance(unit, str) and (name := voltage_unit(unit)):
        return MICROVOLTS[name]
    if isinstance(unit, int | float) and 0 < unit < math.inf:
        return float(unit)
    raise EegdlError(
        f"data.unit={unit} is not a unit. Use V, mV, uV, nV, or the microvolts that one stored "
        "step stands for, such as 0.02235."
    )


def amplitude(signal: Signal, rows: list[int], sfreq: float) -> float:
    """Return the typical SD within a second of some channels, less drift.

    Medians over time and channels keep blinks and loose electrodes out, and mains hum does not
    count where it drowns the rest.

    Args:
        signal: `(channel, time)`, in any unit.
        rows: The channels to measure.
        sfreq: The rate in Hz.

    Returns:
        The SD in the signal's unit; NaN if all is flat.
    """
    length = min(max(round(sfreq), 8), signal.shape[1])
    if length < 3:
        return math.nan
    count = min(_PIECES, signal.shape[1] // length)
    starts = np.linspace(0, signal.shape[1] - length, count).astype(int)
    pieces = np.stack([signal[rows, start : start + length] for start in starts], 1, dtype=float)
    ramp = np.linspace(-1, 1, length)
    with np.errstate(invalid="ignore", over="ignore"):
        pieces -= pieces[..., :1].copy()
        pieces -= (pieces @ ramp / (ramp @ ramp))[..., None] * ramp
        spreads, quiet = pieces.std(axis=-1), _without_mains(pieces, sfreq)
        spreads = np.where((quiet < spreads / 3) & (quiet > spreads / 300), quiet, spreads)
    usable = [row[np.isfinite(row) & (row > 0)] for row in spreads]
    medians = [np.median(row) for row in usable if row.size]
    return float(np.median(medians)) if medians else math.nan


def _without_mains(pieces: NDArray[np.float64], sfreq: float) -> NDArray[np.float64]:
    """Return the SD of `pieces` (..., time) without what lies within 3 Hz of 50 and 60 Hz."""
    taper = np.hanning(pieces.shape[-1] + 2)[1:-1]
    spectra = fft.rfft((pieces - pieces.mean(axis=-1, keepdims=True)) * taper)
    hertz = np.fft.rfftfreq(len(taper), 1 / sfreq)
    # By Parseval's theorem, each frequency but 0 and half the rate counts twice.
    weights = np.where(np.arange(len(hertz)) * 2 == len(taper), 1.0, 2.0)
    weights[(hertz == 0) | (abs(hertz[:, None] - MAINS) <= 3).any(axis=1)] = 0
    power = (spectra.real**2 + spectra.imag**2) @ weights
    return np.asarray(np.sqrt(power / np.mean(taper**2)) / len(taper))


def settle_unit(
    size: float, declared: str | None, given: str | float | None, origin: str
) -> tuple[float, str | None]:
    """Return microvolts per stored number, and a note if the user should know how.

    Args:
        size: The `amplitude` of the stored numbers.
        declared: The unit that the file states, as a key of `MICROVOLTS`.
        given: The value of `data.unit`.
        origin: What messages call the file.
    """
    if given is not None:
        scale = given_scale(given)
        if math.isnan(size) or within(size * scale, BELIEVABLE):
            return scale, None
        return scale, f"with data.unit={given} the amplitude is {size * scale:.3g} µV, unlike EEG"
    if math.isnan(size) or (declared and within(size * MICROVOLTS[declared], BELIEVABLE)):
        return MICROVOLTS[declared or "uV"], None
    stated = f"declares {declared}" if declared else "declares no unit"
    for unit in ("uV", "mV", "V"):
        if within(size * MICROVOLTS[unit], TYPICAL):
            return MICROVOLTS[unit], f"the file {stated}; read as {unit}, which its amplitude fits"
    # Noise makes a signal larger, never smaller, and hardly any program stores nanovolts.
    possible = (unit for unit in ("V", "mV", "uV") if size * MICROVOLTS[unit] <= BELIEVABLE[1])
    likeliest = declared or next(possible, "nV")
    answers = [
        Answer(f"The numbers are {unit}, or {size * MICROVOLTS[unit]:.3g} µV", {"unit": unit})
        for unit in dict.fromkeys([likeliest, *MICROVOLTS])
    ]
    raise QuestionError(
        Question(
            "unit",
            f"{origin} {stated}, and its typical amplitude of {size:.3g} does not clearly fit EEG "
            "in any unit. What is the unit?",
            answers,
            otherwise="Or set data.unit to the microvolts that one stored step stands for.",
        )
    )


def within(value: float, limits: tuple[float, float]) -> bool:
    """Whether an amplitude lies in a range such as `TYPICAL`."""
    return limits[0] <= value <= limits[1]


def _plain(text: str | None) -> str:
    return _MICRO_SIGNS.sub("u", text or "").strip().lower()
