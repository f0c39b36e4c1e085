"""Trials that a caller holds, brought to exactly the input that a model takes."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eegdl.data.memory import is_epochs
from eegdl.data.readers import ReadOptions, from_mne, units
from eegdl.errors import EegdlError, listed
from eegdl.models.signature import Signature
from eegdl.schema.questions import QuestionError
from eegdl.signal.channels import refuse_lookalikes
from eegdl.signal.interpolation import Filling, plan_filling
from eegdl.signal.resample import resample

Tell = Callable[[str], None]
"""Takes a notice for the user."""

_TRIALS_FOR_UNIT = 32


@dataclass(frozen=True)
class TrialArray:
    """Ready-cut trials. What is None is taken to be as the model has it."""

    signal: np.ndarray
    """``(trial, channel, time)``, float32 microvolts."""
    sfreq: float
    channels: Sequence[str] | None = None
    tmin: float | None = None
    """The first sample's time in seconds from the cue."""
    bad: Collection[str] = ()
    """The channels that are marked as bad, or are flat."""

    def as_input(self, signature: Signature, interpolate: bool, tell: Tell) -> np.ndarray:
        """Return ``(trial, channel, n_times)``. Margins past a trial's ends repeat its ends.

        Args:
            signature: The model's input.
            interpolate: Fill in channels that are missing or bad.
            tell: Gets the notice of that.
        """
        shape, wanted = self.signal.shape, signature.channels
        plan = find_channels(self.channels, shape, wanted, interpolate, self.bad)
        if plan.filled:
            tell(plan.note)
        frame, length = signature.frame, self.signal.shape[2]
        tmin = implied_tmin(length, self.sfreq, signature) if self.tmin is None else self.tmin
        span = (tmin, tmin + length / self.sfreq)
        if not covers(span, self.sfreq, signature):
            raise EegdlError(
                f"{explain_not_covered('X', span, signature)} Cut them wider; or, if their cue "
                "lies elsewhere, give the first sample's time as tmin=."
            )
        signal = plan.apply(self.signal[:, plan.rows])
        check_finite(signal)
        signal = resample(signal, self.sfreq, signature.sfreq) if len(signal) else signal
        first = frame.start - frame.margin - round(tmin * signature.sfreq)
        return signal.take(first + np.arange(signature.n_times), axis=2, mode="clip")


def _from_epochs(epochs: Any, options: ReadOptions, tell: Tell) -> TrialArray:
    """Take the EEG out of ``Epochs``, and other channels that ``options`` asks for."""
    if not len(epochs.events):
        raise EegdlError("The Epochs hold no trial. Check which of them were dropped.")
    recording = from_mne(epochs, "the Epochs", options)
    for note in recording.notes:
        tell(f"The Epochs: {note}")
    resembling: Any = recording.details["lookalikes"]
    refuse_lookalikes(options.channels, resembling, "the Epochs")
    signal = np.asarray(recording.signal).reshape(len(recording.channels), -1, len(epochs.times))
    return TrialArray(
        signal.swapaxes(0, 1),
        recording.sfreq,
        recording.channels,
        epochs.tmin,
        recording.bad_channels,
    )


def _from_array(values: Any, sfreq: float, unit: str | float | None, tell: Tell) -> TrialArray:
    """Check ``(trial, channel, time)``, and bring it to microvolts."""
    signal = as_numbers(values, "X", ("trial", "channel", "time"))
    some = signal[:: max(1, len(signal) // _TRIALS_FOR_UNIT)]
    scale = unit_scale(some, check_sfreq(sfreq), unit, tell) or 1.0
    if scale != 1:
        signal = np.multiply(signal, scale, dtype=np.float64)
    return TrialArray(signal.astype(np.float32, copy=False), sfreq)


def as_trials(
    values: Any,
    options: ReadOptions,
    channels: Sequence[str] | None,
    usual_sfreq: float,
    tell: Tell,
) -> TrialArray:
    """Return an array or ``Epochs`` as trials in microvolts.

    Args:
        values: MNE ``Epochs``, or ``(trial, channel, time)``.
        options: The rate, start and unit that the caller stated.
        channels: The names of an array's channels, if the caller stated them.
        usual_sfreq: The rate in Hz of an array for which ``options`` has none.
        tell: Gets the notices.
    """
    if is_epochs(values):
        trials = _from_epochs(values, replace(options, sfreq=None), tell)
        if options.sfreq and not math.isclose(options.sfreq, trials.sfreq, rel_tol=1e-3):
            raise EegdlError(
                f"The Epochs are at {trials.sfreq:g} Hz, and sfreq={options.sfreq:g} says "
                "otherwise. Leave sfreq out."
            )
    else:
        sfreq = usual_sfreq if options.sfreq is None else options.sfreq
        trials = replace(_from_array(values, sfreq, options.unit, tell), channels=channels)
    return trials if options.tmin is None else replace(trials, tmin=options.tmin)


def as_numbers(values: Any, name: str, axes: tuple[str, ...]) -> np.ndarray:
    """Return an array of real numbers, or raise an error that says what is wrong with it.

    Args:
        values: What the caller gave.
        name: What the error calls it.
        axes: The names of the axes that it must have.
    """
    wanted = f"{name} must be numbers of shape ({', '.join(axes)})"
    if hasattr(values, "get_data"):
        raise EegdlError(
            f"{wanted}, not {type(values).__name__}. `eegdl.predict` takes whole recordings."
        )
    try:
        array = np.asarray(values)
    except (ValueError, TypeError, RuntimeError) as error:
        raise EegdlError(f"{wanted}, all of one length and on the CPU.") from error
    if array.dtype.kind not in "fiu" or array.ndim != len(axes):
        lone = f" For a single {axes[0]}, give {name}[None]." * (array.ndim == len(axes) - 1)
        raise EegdlError(f"{wanted}, and is {array.dtype} of shape {array.shape}.{lone}")
    return array


def check_finite(trials: np.ndarray) -> None:
    """Refuse ``(trial, channel, time)`` that hold NaN or infinity."""
    if len(broken := np.flatnonzero(~np.isfinite(trials).all(axis=(1, 2)))):
        raise EegdlError(
            f"X has missing or infinite samples in trial {listed(broken, 5)}, counted from 0. "
            "Leave those trials out."
        )


def check_sfreq(sfreq: float) -> float:
    """Return a sampling rate, if it is one."""
    if not 1 <= sfreq <= 1e6:
        raise EegdlError(f"sfreq={sfreq:g} is not a sampling rate. Give it in Hz.")
    return sfreq


def find_channels(
    names: Sequence[str] | None,
    shape: tuple[int, ...],
    wanted: Sequence[str],
    interpolate: bool = False,
    bad: Collection[str] = (),
) -> Filling:
    """Work out how to get the wanted channels from an array.

    Args:
        names: The array's channels. None means that it has the wanted ones, in order.
        shape: The array's ``(..., channel, time)``.
        wanted: The model's channels.
        interpolate: Fill in those that are missing or bad.
        bad: Those of ``names`` that are bad.
    """
    count = len(wanted if names is None else names)
    if shape[-2] != count:
        expected = (
            f"the model takes {count}: {listed(wanted, 70)}. Give them in that order, or name "
            "yours with channels=."
            if names is None
            else f"channels= names {count}."
        )
        turned = " Time must be the last axis." * (shape[-1] == count)
        raise EegdlError(
            f"The array of shape {shape} has {shape[-2]} channels, and {expected}{turned}"
        )
    if names is None:
        return Filling(tuple(wanted), list(range(count)), [], np.empty(0))
    remedy = "The model needs all of its channels."
    return plan_filling(wanted, list(names), "The input", remedy, interpolate=interpolate, bad=bad)


def unit_scale(
    trials: np.ndarray, sfreq: float, unit: str | float | None, tell: Tell
) -> float | None:
    """Return the microvolts per stored number, or None if the signal is too flat to tell.

    As in a file, microvolts are believed unless the amplitude fits only another unit.

    Args:
        trials: ``(trial, channel, time)`` as the caller gave them.
        sfreq: Their rate in Hz.
        unit: The unit that the caller stated, if any.
        tell: Gets the notice that another unit was taken.
    """
    if unit is not None:
        return units.given_scale(unit)
    rows = trials.reshape(trials.shape[0] * trials.shape[1], trials.shape[2])
    some = list(range(0, len(rows), 1 + len(rows) // 256))
    size = units.amplitude(rows, some, sfreq) if rows.size else math.nan
    if math.isnan(size):
        return None
    try:
        scale = units.settle_unit(size, "uV", None, "")[0]
    except QuestionError:
        tell(
            "The signal is taken for microvolts, though its amplitude is unlike EEG. If it is in "
            "volts or another unit, say so with unit=."
        )
        return 1.0
    if scale != 1:
        name = "volts" if scale == units.MICROVOLTS["V"] else "millivolts"
        tell(
            f"The signal is too small for microvolts, and is read as {name}, which its amplitude "
            "fits. Give microvolts, or state the unit with unit=."
        )
    return scale


def implied_tmin(length: int, sfreq: float, signature: Signature, key: str = "{}=") -> float:
    """Return when trials start, in seconds from the cue, as far as their length shows it.

    Args:
        length: Samples per trial. It must fit the model's window, with or without the margins.
        sfreq: Their rate in Hz.
        signature: The model's input.
        key: A template that spells a setting's name in the error, such as ``data.{}``.
    """
    frame, ratio = signature.frame, sfreq / signature.sfreq
    for samples, start in ((frame.length, frame.start), (signature.n_times, signature.offset)):
        if abs(length - samples * ratio) < max(ratio, 1) or length == round(samples * ratio):
            return start / signature.sfreq
    margins = f", or {round(signature.n_times * ratio)} with the filter's margins"
    raise EegdlError(
        f"The trials have {length} samples, and at {sfreq:g} Hz the model takes "
        f"{round(frame.length * ratio)} ({_window(signature)}){margins * bool(frame.margin)}. "
        f"For longer trials give the first sample's time from the cue as {key.format('tmin')}, "
        f"and for another rate {key.format('sfreq')}."
    )


def covers(span: tuple[float, float], sfreq: float, signature: Signature) -> bool:
    """Say whether ready-cut trials hold the model's whole window.

    Args:
        span: Their start and end in seconds from the cue.
        sfreq: Their rate in Hz.
        signature: The model's input.
    """
    frame, rate = signature.frame, signature.sfreq
    slack = (0.5 if math.isclose(sfreq, rate, rel_tol=1e-4) else 1.0) / min(sfreq, rate)
    start, stop = frame.start / rate, (frame.start + frame.length) / rate
    return span[0] - slack <= start and stop <= span[1] + slack


def explain_not_covered(name: str, span: tuple[float, float], signature: Signature) -> str:
    """Return the sentence for trials of which ``covers`` is false.

    Args:
        name: What the sentence calls them.
        span: Their start and end in seconds from the cue.
        signature: The model's input.
    """
    return (
        f"The trials of {name} run from {span[0]:g} to {span[1]:g} s, and the model reads "
        f"{_window(signature)}."
    )


def _window(signature: Signature) -> str:
    frame, sfreq = signature.frame, signature.sfreq
    return f"{frame.start / sfreq:g} to {(frame.start + frame.length) / sfreq:g} s from the cue"
