"""Class-wise change of mu and beta power over the scalp."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegdl.analysis import spectra, unfiltered
from eegdl.analysis.unfiltered import CUE_RESPONSE, UnfilteredTrials
from eegdl.errors import EegdlError
from eegdl.schema import DataConfig
from eegdl.signal.positions import scalp_positions

_LEAST_FOR_AVERAGE = 8


@dataclass(frozen=True)
class PowerChange:
    """Power in the task against a baseline."""

    channels: tuple[str, ...]
    classes: dict[str, dict[str, np.ndarray]]
    """By class and band: ``(channel,)`` in per cent; below zero is desynchronisation."""
    task: tuple[float, float]
    baseline: tuple[float, float] | None
    """Seconds from the cue, or None where the baseline is the task's mean over the classes."""
    averaged: bool
    """Whether the channels were referred to their common average."""


def power_change(data: DataConfig, table: pd.DataFrame, checksums: dict[str, str]) -> PowerChange:
    """Compare each subject's classes with that subject's baseline, and average the log ratios.

    Args:
        data: The run's settings.
        table: A row per trial, with its ``label`` and the columns that identify it.
        checksums: Those of the files that were trained on.
    """
    source, has_baseline = unfiltered.as_trained_on(data, table, checksums)
    places = scalp_positions(source.trials.sites)
    placed = [i for i, name in enumerate(source.trials.channels) if name in places]
    if not placed:
        raise EegdlError("No channel has a 10-05 name, so none can be placed on the scalp.")
    start, stop = data.window
    skips_cue = has_baseline and stop >= 2 * CUE_RESPONSE
    task = (max(start, CUE_RESPONSE) if skips_cue else start, stop)
    baseline = (max(source.start, -1.0), 0.0) if has_baseline else None
    power = _power(source, placed, [task, baseline] if baseline else [task], table)
    during = power[0].groupby(["subject", "label"]).mean()
    if baseline:
        before = np.log(power[1].groupby("subject").mean())
    else:
        before = np.log(during).groupby("subject").mean()
    ratios = np.log(during).sub(before, level="subject")
    classes = {
        str(label): dict(
            zip(spectra.RHYTHMS, change.to_numpy().reshape(len(placed), -1).T, strict=True)
        )
        for label, change in (100 * np.expm1(ratios.groupby("label").mean())).iterrows()
    }
    channels = tuple(source.trials.channels[i] for i in placed)
    return PowerChange(channels, classes, task, baseline, len(placed) >= _LEAST_FOR_AVERAGE)


def _power(
    source: UnfilteredTrials,
    channels: list[int],
    spans: list[tuple[float, float]],
    table: pd.DataFrame,
) -> list[pd.DataFrame]:
    """Return for each span a row per trial that was found, and a column per channel and band."""
    sfreq, bands = source.trials.sfreq, list(spectra.RHYTHMS.values())

    def describe(block: np.ndarray) -> np.ndarray:
        block = block[:, channels]
        if len(channels) >= _LEAST_FOR_AVERAGE:
            block -= block.mean(axis=1, keepdims=True)
        parts = (block[..., source.samples(*span)] for span in spans)
        return np.stack([spectra.band_power(part, sfreq, bands) for part in parts], axis=1)

    power = source.per_trial(describe)
    index = pd.MultiIndex.from_frame(table[["subject", "label"]].iloc[source.rows])
    return [pd.DataFrame(own.reshape(len(index), -1) + 1e-9, index) for own in power.swapaxes(0, 1)]
