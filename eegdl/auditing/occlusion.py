"""What a run's trained models lose without a scalp region, a band or a time span.

A part is removed by exchanging it for the same part of another trial of that subject. It then
says nothing of the class, yet the input still looks like EEG. Zeros would not: they make
covariances singular, and look like a strong desynchronisation.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from rich.console import Console
from rich.progress import track
from scipy import fft, ndimage

from eegdl.auditing.findings import Occlusion
from eegdl.data.trials import Trials
from eegdl.evaluation.score import accuracy_of, difference
from eegdl.runs.folder import RunFolder
from eegdl.signal.channels import group_of, name_parts
from eegdl.training.resources import limit_threads

Exchange = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From trials and their donors, both ``(trial, channel, time)``, to the trials without a part."""
Part = tuple[str, dict[str, Any], Exchange]
"""The kind of part, its description, and how it is removed."""

_AREAS = {"sensorimotor": "central", "parietal": "posterior", "occipital": "posterior"}
_BAND_EDGES = (0.0, 4.0, 8.0, 13.0, 30.0)
_SPANS, _UNPLACED_GROUPS = 6, 8
_FADE, _LEVEL = 0.05, 0.2
_BLOCK_BYTES = 8 << 20


def occlusion(run: RunFolder, trust: bool) -> Occlusion:
    """Return what the score loses without each region, band and span."""
    task, folds, console = run.task, run.folds(), Console(stderr=True)
    layouts = [_parts(run.as_fitted(number).raw_trials()) for number in range(len(folds))]
    if len({tuple(description["name"] for _, description, _ in own) for own in layouts}) > 1:
        return {"possible": False, "reason": "the folds chose different channels, windows or rates"}
    donor = donors(run.trials().table, np.random.default_rng(run.config.seed))
    shown = (
        track(layouts, "occlusion", console=console, transient=True)
        if console.is_terminal
        else layouts
    )
    with limit_threads(run.config.train.threads):
        outputs = [
            _fold_outputs(run, number, own, donor, trust) for number, own in enumerate(shown)
        ]
    intact, *occluded = (task.predictions(folds, list(own)) for own in zip(*outputs, strict=True))
    record: Any = {"possible": True, "metric": task.metric}
    record["accuracy"] = accuracy_of(task, intact)["accuracy"]
    for (kind, description, _), predictions in zip(layouts[0], occluded, strict=True):
        loss = difference(task, intact, predictions)
        entry = {**description, "loss": loss["value"], "interval": loss["interval"]}
        record.setdefault(kind, []).append(entry)
    return record


def _parts(raw: Trials) -> list[Part]:
    return [*_regions(raw), *_bands(raw), *_spans(raw)]


def _fold_outputs(
    run: RunFolder, number: int, parts: list[Part], donor: np.ndarray, trust: bool
) -> np.ndarray:
    """Score a fold's test trials whole, then without each part: ``(1 + part, trial, class)``."""
    fitted, decoder = run.as_fitted(number), run.decoder(number, trust)
    trials, raw = fitted.trials(), fitted.raw_trials()
    exchanges = [lambda signal, _: signal, *(exchange for *_, exchange in parts)]
    test, size, blocks = run.fold(number).test, max(1, _BLOCK_BYTES // raw.signal[0].nbytes), []
    for rows in np.split(test, range(size, len(test), size)):
        pair = np.asarray(raw.signal[rows]), np.asarray(raw.signal[donor[rows]])
        aligned = trials.matrices(rows)
        blocks.append([decoder.probabilities(exchange(*pair), aligned) for exchange in exchanges])
    return np.concatenate(blocks, axis=1)


def donors(table: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """Give each trial another at random: of its session or subject, if that has two classes."""
    donor = np.arange(len(table))
    everyone = [np.arange(len(table))]
    by_subject = table.groupby("subject").indices.values()
    for rows in [*everyone, *by_subject, *table.groupby(["subject", "session"]).indices.values()]:
        if table["label"].iloc[rows].nunique() > 1:
            order = rng.permutation(rows)
            donor[order] = np.roll(order, 1)
    return donor


def scalp_regions(channels: Sequence[str]) -> dict[str, list[str]]:
    """Group electrodes by area and side, and those of unknown place in their own order."""
    regions: dict[str, list[str]] = {}
    unplaced = []
    for name in channels:
        parts, group = name_parts(name), group_of(name) or "temporal"
        if parts is None:
            unplaced.append(name)
            continue
        side = "midline" if parts[1] == "z" else "left" if int(parts[1]) % 2 else "right"
        regions.setdefault(f"{side} {_AREAS.get(group, group)}", []).append(name)
    for part in np.array_split(unplaced, _UNPLACED_GROUPS):
        if names := part.tolist():
            regions[names[0] if len(names) == 1 else f"{names[0]} to {names[-1]}"] = names
    return regions


def exchange_channels(chosen: np.ndarray, signal: np.ndarray, donor: np.ndarray) -> np.ndarray:
    """Take some channels from the donor.

    Args:
        chosen: ``(channel,)``, true for those channels.
        signal: ``(trial, channel, time)``.
        donor: The trials that give the part, in the same shape.
    """
    return np.where(chosen[:, None], donor, signal)


def exchange_band(
    low: float, high: float, sfreq: float, signal: np.ndarray, donor: np.ndarray
) -> np.ndarray:
    """Take a band from the donor. Cosines, unlike the FFT, see no jump between a window's ends.

    Args:
        low: The band's lower edge in Hz.
        high: Its upper edge.
        sfreq: The sampling rate in Hz.
        signal: ``(trial, channel, time)``.
        donor: The trials that give the part, in the same shape.
    """
    frequency = np.arange(signal.shape[-1]) * sfreq / (2 * signal.shape[-1])
    chosen = (low <= frequency) & (frequency < high)
    return signal + fft.idct(fft.dct((donor - signal).astype(float)) * chosen)


def exchange_span(
    start: int, stop: int, sfreq: float, signal: np.ndarray, donor: np.ndarray
) -> np.ndarray:
    """Fade to the donor between two samples, having levelled the two at the input's start.

    Args:
        start: The span's first sample.
        stop: The sample after its last.
        sfreq: The sampling rate in Hz.
        signal: ``(trial, channel, time)``.
        donor: The trials that give the part, in the same shape.
    """
    samples = np.arange(signal.shape[-1])
    chosen = ((start <= samples) & (samples < stop)).astype(np.float32)
    difference = donor - signal
    difference -= difference[..., : max(1, round(_LEVEL * sfreq))].mean(axis=-1, keepdims=True)
    return signal + difference * ndimage.uniform_filter1d(chosen, max(1, round(_FADE * sfreq)))


def _regions(raw: Trials) -> list[Part]:
    return [
        (
            "regions",
            {"name": name, "channels": members},
            partial(exchange_channels, np.isin(raw.sites, members)),
        )
        for name, members in scalp_regions(raw.sites).items()
    ]


def _bands(raw: Trials) -> list[Part]:
    edges = [edge for edge in _BAND_EDGES if edge < raw.sfreq / 2] + [raw.sfreq / 2]
    return [
        (
            "bands",
            {"name": f"{low:g} to {high:g} Hz", "range": [low, high]},
            partial(exchange_band, low, high, raw.sfreq),
        )
        for low, high in pairwise(edges)
    ]


def _spans(raw: Trials) -> list[Part]:
    frame = raw.frame
    edges = np.unique(np.linspace(0, frame.length, _SPANS + 1).round().astype(int))
    seconds = ((frame.start + edges) / raw.sfreq).tolist()
    # The first and last spans take the filter's margins with them.
    samples = [0, *(frame.margin + edges[1:-1]), raw.signal.shape[-1]]
    return [
        (
            "spans",
            {"name": f"{begin:.3g} to {end:.3g} s", "range": [begin, end]},
            partial(exchange_span, start, stop, raw.sfreq),
        )
        for (begin, end), (start, stop) in zip(pairwise(seconds), pairwise(samples), strict=True)
    ]
