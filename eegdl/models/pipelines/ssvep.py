"""Models of steady-state responses to flicker: CCA, filter-bank CCA and a trained decoder."""

from collections.abc import Sequence
from itertools import pairwise

from pydantic import PositiveFloat, PositiveInt
from sklearn.pipeline import Pipeline

from eegdl.errors import EegdlError, listed, suggest
from eegdl.features.flicker import SAME_FREQUENCY, FlickerCorrelations
from eegdl.features.flicker_models import FlickerLogistic, StrongestFlicker
from eegdl.models.spec import Frequencies, Passband
from eegdl.signal.channels import group_of, site_names

TOP_HARMONIC = 90.0
"""Hz above which no harmonic is sought by default."""
MANY_CHANNELS, FEW_CHANNELS = 16, 6
"""Of more than the first, the rear channels alone are read, if there are at least the second."""


def cca(
    sfreq: float,
    channels: Sequence[str],
    classes: Sequence[str],
    frequencies: Frequencies,
    passband: Passband = None,
    *,
    harmonics: PositiveInt | None = None,
    flatten: bool = False,
    posterior: bool = True,
) -> Pipeline:
    """Build a model that names the flicker with the largest canonical correlation.

    Args:
        sfreq: The sampling rate in Hz.
        channels: The channels' names.
        classes: The classes' names.
        frequencies: Each class's flicker in Hz.
        passband: The data's band in Hz, either edge of which may be None.
        harmonics: How many multiples of each flicker are sought. None takes what the band allows.
        flatten: Whether to even out the 1/f background, which favours the lowest flicker.
        posterior: Whether to read only the rear channels of a large cap.
    """
    flickers = _flicker_of_each("cca", classes, frequencies)
    count = _harmonics(harmonics, 2, flickers, sfreq, passband)
    picks = _posterior_channels(channels) if posterior else None
    step = FlickerCorrelations(sfreq, flickers, count, flatten=flatten, picks=picks)
    return Pipeline([("correlations", step), ("strongest", StrongestFlicker())])


def fbcca(
    sfreq: float,
    channels: Sequence[str],
    classes: Sequence[str],
    frequencies: Frequencies,
    passband: Passband = None,
    *,
    harmonics: PositiveInt | None = None,
    flatten: bool = True,
    posterior: bool = True,
) -> Pipeline:
    """Build filter-bank CCA: a weighted sum over bands that each start one harmonic higher.

    Args:
        sfreq: The sampling rate in Hz.
        channels: The channels' names.
        classes: The classes' names.
        frequencies: Each class's flicker in Hz.
        passband: The data's band in Hz, either edge of which may be None.
        harmonics: How many multiples of each flicker are sought. None takes what the band allows.
        flatten: Whether to even out the 1/f background, which favours the lowest flicker.
        posterior: Whether to read only the rear channels of a large cap.
    """
    flickers = _flicker_of_each("fbcca", classes, frequencies)
    count = _harmonics(harmonics, 5, flickers, sfreq, passband)
    picks = _posterior_channels(channels) if posterior else None
    step = FlickerCorrelations(sfreq, flickers, count, count, flatten=flatten, picks=picks)
    return Pipeline([("correlations", step), ("strongest", StrongestFlicker())])


def ssvep_lr(
    sfreq: float,
    channels: Sequence[str],
    classes: Sequence[str],
    frequencies: Frequencies,
    passband: Passband = None,
    *,
    harmonics: PositiveInt | None = None,
    penalty: PositiveFloat = 30.0,
    posterior: bool = True,
) -> Pipeline:
    """Build logistic regression on the correlations of ``fbcca`` and those around each harmonic.

    Args:
        sfreq: The sampling rate in Hz.
        channels: The channels' names.
        classes: The classes' names.
        frequencies: Each class's flicker in Hz.
        passband: The data's band in Hz, either edge of which may be None.
        harmonics: How many multiples of each flicker are sought. None takes what the band allows.
        penalty: The L2 penalty on the weights that all flickers share.
        posterior: Whether to read only the rear channels of a large cap.
    """
    named = _flickers("ssvep_lr", classes, frequencies)
    flickers = list(named.values())
    count = _harmonics(harmonics, 4, flickers, sfreq, passband)
    picks = _posterior_channels(channels) if posterior else None
    step = FlickerCorrelations(sfreq, flickers, count, count, local=True, flatten=True, picks=picks)
    logistic = FlickerLogistic([list(classes).index(name) for name in named], penalty)
    return Pipeline([("correlations", step), ("logistic", logistic)])


def _flickers(model: str, classes: Sequence[str], frequencies: Frequencies) -> dict[str, float]:
    """Return the checked frequencies in the order of the classes."""
    if not frequencies:
        raise EegdlError(
            f"{model} needs the flicker of each class in Hz. Set data.frequencies, as in "
            f"'data.frequencies={{{classes[-1]}: 12}}'; the classes are {listed(classes)}."
        )
    for name in frequencies:
        if name not in classes:
            raise EegdlError(
                f"data.frequencies names '{name}', which is not among the classes. "
                f"{suggest(name, classes)}"
            )
    for first, second in pairwise(sorted(frequencies, key=frequencies.__getitem__)):
        if frequencies[second] - frequencies[first] < SAME_FREQUENCY:
            raise EegdlError(
                f"data.frequencies gives '{first}' and '{second}' the same flicker, "
                f"{frequencies[first]:g} Hz, and {model} tells classes apart by frequency alone. "
                "Correct it, or use evoked_lda if they differ in phase."
            )
    return {name: float(frequencies[name]) for name in classes if name in frequencies}


def _flicker_of_each(model: str, classes: Sequence[str], frequencies: Frequencies) -> list[float]:
    named = _flickers(model, classes, frequencies)
    if steady := [name for name in classes if name not in named]:
        raise EegdlError(
            f"{model} always names a flicker, and data.frequencies gives none for "
            f"{listed(steady)}. Add it, leave such classes out, or use model.name=ssvep_lr, "
            "which also knows rest."
        )
    return list(named.values())


def _harmonics(
    asked: int | None, usual: int, flickers: list[float], sfreq: float, passband: Passband
) -> int:
    """Return ``asked``, or up to ``usual`` harmonics that the data hold of every flicker."""
    low, high = passband or (None, None)
    lowest, highest = min(flickers), max(flickers)
    if low and lowest <= low:
        raise EegdlError(
            f"data.band starts at {low:g} Hz, which removes the {lowest:g} Hz flicker. "
            "Lower its first edge, or set data.band=null."
        )
    top = min(high or sfreq, sfreq / 2)
    needed = (asked or 1) * highest
    if needed >= top:
        what = f"Harmonic {asked} of the" if needed > highest else "The"
        cause = "the upper edge of data.band" if top == high else "the Nyquist frequency"
        remedy = "widen data.band" if top == high else "use a higher rate (data.resample)"
        first = "Lower model.harmonics" if highest < top else "Check data.frequencies"
        raise EegdlError(
            f"{what} {highest:g} Hz flicker is not below {cause}, {top:g} Hz. {first}, or {remedy}."
        )
    fitting = sum(order * highest < min(top, TOP_HARMONIC) for order in range(1, usual + 1))
    return asked or max(fitting, 1)


def _posterior_channels(channels: Sequence[str]) -> list[int] | None:
    """Return the positions of a large cap's rear channels; many more would fit any sinusoid."""
    if len(channels) > MANY_CHANNELS:
        for groups in (("occipital",), ("occipital", "parietal")):
            picks = [i for i, name in enumerate(site_names(channels)) if group_of(name) in groups]
            if len(picks) >= FEW_CHANNELS:
                return picks
    return None
