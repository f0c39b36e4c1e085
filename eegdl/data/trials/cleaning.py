"""Artefact removal: one ICA per recording, with its artefact components found and subtracted."""

from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from eegdl.data.recording import Recording
from eegdl.data.signal_files import signal_digest
from eegdl.data.trials import CleaningPreview, CleaningRecord
from eegdl.data.trials.cache import cached
from eegdl.errors import EegdlError, listed
from eegdl.schema import DataConfig
from eegdl.signal.ica import (
    FITTED_BAND,
    ICLABEL_LEAST_CHANNELS,
    Method,
    band_limit,
    decompose,
    find_ocular,
    iclabel_notes,
    label_artefacts,
    scalp_patterns,
)
from eegdl.signal.pieces import LazySignal, Signal, find_gaps, lazy_like, pieces, stack_rows
from eegdl.signal.positions import eye_leads, scalp_positions
from eegdl.storage import plain, read_json, write_json

_MOST_VALUES = 20_000_000
"""ICA is fitted to at most this much signal: an hour of 21 channels at 256 Hz."""
_SAMPLE_STRETCHES = 60
"""The sample of a longer recording is made of this many stretches, evenly spread."""
_LEAST_SECONDS = 10.0
_LEAST_STRETCH_SECONDS = 0.5
_PREVIEW_SECONDS = 6.0
_PREVIEW_POINTS = 256


def clean(recording: Recording, data: DataConfig) -> tuple[Recording, CleaningRecord | None]:
    """Return the recording without its artefact components, and a record of what was removed.

    The ICA is fitted to a filtered copy, or to a sample of a long recording, and sees no event or
    label. The recording keeps its band, reference, offsets, gaps and EOG channels.
    """
    if data.ica == "none":
        return recording, None
    method, rule = data.ica, data.ica_rule
    signal = recording.signal
    if rule == "frontal" and recording.eog is not None:
        signal = stack_rows([signal, recording.eog])
    sample, is_bad = _sample(replace(recording, signal=signal, notes=()))
    key = [
        [signal_digest(sample.signal), signal_digest(is_bad)],
        [sample.sites, sample.sfreq, sample.breaks, sample.notes],
        [method, rule, mne.__version__],
    ]
    try:
        folder = cached("ica", key, lambda new: _fit(new, sample, is_bad, method, rule))
    except EegdlError as error:
        raise EegdlError(f"{recording.name} cannot be cleaned. {error}") from error
    record: CleaningRecord = read_json(folder / "record.json")
    record["recording"] = recording.name
    with np.load(folder / "filters.npz") as filters:
        subtract = _Subtraction(signal, **filters)
    cleaned = LazySignal(recording.signal.shape, subtract, gaps=find_gaps(recording.signal))
    notes = (*recording.notes, *record["notes"])
    return replace(recording, signal=lazy_like(signal, cleaned), notes=notes), record


def _sample(recording: Recording) -> tuple[Recording, np.ndarray]:
    """Return what ICA is fitted to, in memory, and ``(time,)``: where that has a BAD annotation."""
    n_rows, n_times = recording.signal.shape
    sfreq, segments = recording.sfreq, recording.segments()
    stretches, notes = [(0, n_times)], []
    if n_rows * n_times > _MOST_VALUES:
        first, last = (segments[0, 0], segments[-1, 1]) if len(segments) else (0, n_times)
        stretches = [(first, last)]  # A crop may have left little.
        if n_rows * (last - first) > _MOST_VALUES:
            length = _MOST_VALUES // (n_rows * _SAMPLE_STRETCHES)
            starts = np.linspace(first, last - length, _SAMPLE_STRETCHES).astype(int)
            stretches = [(start, start + length) for start in starts]
            minutes = len(starts) * length / sfreq / 60
            notes = [
                f"ICA was fitted to {minutes:.3g} minutes from all over it, and cleans it all."
            ]
    is_bad: list[np.ndarray] = []
    breaks = []
    for start, stop in stretches:
        offset = sum(map(len, is_bad))
        breaks += [
            int(at - start + offset) for at in (start, *recording.breaks) if start <= at < stop
        ]
        is_bad.append(np.zeros(stop - start, bool))
        for span in recording.bad:
            low, high = (max(round(time * sfreq) - start, 0) for time in (span.start, span.stop))
            is_bad[-1][low:high] = True
    signal = np.hstack([recording.signal[:, start:stop] for start, stop in stretches])
    sample = replace(recording, signal=signal, breaks=tuple(breaks), notes=tuple(notes))
    return sample, np.concatenate(is_bad)


def _fit(folder: Path, sample: Recording, is_bad: np.ndarray, method: Method, rule: str) -> None:
    """Write the record and the filters. The sample's signal has any EOG below its channels."""
    sfreq, sites, n_eeg = sample.sfreq, sample.sites, len(sample.channels)
    rows, notes = _usable_rows(sample, rule)
    names = [sample.channels[row] for row in rows if row < n_eeg]
    copy = _filtered_copy(replace(sample, signal=np.where(is_bad, np.nan, sample.signal[rows])))
    if rule == "iclabel":
        found, artefacts = label_artefacts(copy, names, sfreq, method)
        notes += iclabel_notes(sfreq, method)
    else:
        leads = _leads([sites[row] for row in rows if row < n_eeg], n_eog=len(rows) - len(names))
        found = decompose(copy, method)
        ocular = find_ocular(copy, found.unmixing @ copy, leads, sfreq)
        artefacts = {index: ("eye", score) for index, score in ocular.items()}
    if len(artefacts) == len(found.unmixing):
        raise EegdlError(
            f"All its {len(artefacts)} components look like artefacts, so nothing would be left. "
            "ICA needs more channels than this: set data.ica=none."
        )
    chosen = list(artefacts)
    unmixing, patterns = found.unmixing[chosen], scalp_patterns(copy, found.unmixing @ copy)
    patterns = patterns[:, chosen]
    before = copy[: len(names)]
    after = before - patterns[: len(names)] @ (unmixing @ copy)
    peaks = np.abs(patterns[: len(names)]).argmax(axis=0)
    record = {
        "method": method,
        "rule": rule,
        "n_components": len(found.unmixing),
        "removed": [
            {"component": index, "kind": kind, "score": round(score, 3), "peak": names[peak]}
            for (index, (kind, score)), peak in zip(artefacts.items(), peaks, strict=True)
        ],
        "variance_removed": round(1 - after.var(axis=1).sum() / before.var(axis=1).sum(), 4),
        "notes": [*sample.notes, *notes],
        "preview": _preview(before, after, names, sfreq),
    }
    write_json(folder / "record.json", record)
    np.savez(
        folder / "filters.npz",
        rows=rows,
        unmixing=unmixing,
        patterns=patterns,
        covariance=np.cov(copy),
    )


def _usable_rows(recording: Recording, rule: str) -> tuple[np.ndarray, list[str]]:
    """Return the rows that take part, and a note on the channels that are left as they are."""
    signal = np.asarray(recording.signal)
    finite = np.isfinite(signal)
    lowest = signal.min(axis=1, where=finite, initial=np.inf)
    usable = lowest < signal.max(axis=1, where=finite, initial=-np.inf)
    usable &= 2 * finite.sum(axis=1) >= finite.sum(axis=1).max()
    why, least, remedy = "flat or mostly missing", 2, "Set data.ica=none."
    if rule == "iclabel":
        usable &= np.isin(recording.channels, list(scalp_positions(recording.sites)))
        why, least = "flat, mostly missing or without a 10-05 name", ICLABEL_LEAST_CHANNELS
        remedy = "Name them in data.channel_names, or set data.ica_rule=frontal."
    left = [name for name, used in zip(recording.channels, usable, strict=False) if not used]
    if len(recording.channels) - len(left) < least:
        raise EegdlError(f"It needs {least} channels that are not {why}. {remedy}")
    return np.flatnonzero(usable), [f"ICA left out {listed(left)}: {why}."] if left else []


def _leads(names: list[str], n_eog: int) -> np.ndarray:
    leads = eye_leads(names, n_eog)
    if not len(leads):
        raise EegdlError(
            "data.ica_rule=frontal needs an EOG channel or one near the eyes (Fp, AF, F7, F8), "
            f"and there are only {listed(names)}. Set data.ica_rule=iclabel, or data.ica=none."
        )
    return leads


def _filtered_copy(recording: Recording) -> np.ndarray:
    """Return the unbroken stretches end to end, each filtered by itself."""
    sfreq = recording.sfreq
    stretches = [(a, b) for a, b in recording.segments() if b - a >= _LEAST_STRETCH_SECONDS * sfreq]
    seconds = sum(stop - start for start, stop in stretches) / sfreq
    if seconds < _LEAST_SECONDS:
        raise EegdlError(
            f"ICA needs {_LEAST_SECONDS:g} s of signal, and it has {seconds:.1f} s. "
            "Use a longer recording, or set data.ica=none."
        )
    return np.hstack(
        [band_limit(recording.signal[:, a:b], sfreq, *FITTED_BAND) for a, b in stretches]
    )


class _Subtraction:
    """Reads a stretch of a signal, less some components of its ``rows``.

    Where some channels are missing, the components are estimated from the others.
    """

    def __init__(
        self,
        signal: Signal,
        rows: np.ndarray,
        unmixing: np.ndarray,
        patterns: np.ndarray,
        covariance: np.ndarray,
    ) -> None:
        self._signal, self._rows = signal, rows
        self._unmixing, self._patterns, self._covariance = unmixing, patterns, covariance
        sums, counts = np.zeros((2, len(rows)))
        for _, piece in pieces(signal, rows.tolist()):
            present = np.isfinite(piece)
            sums += piece.sum(axis=1, where=present, dtype=np.float64)
            counts += present.sum(axis=1)
        self._means = (sums / counts)[:, None]

    def __call__(self, wanted: np.ndarray, start: int, stop: int) -> np.ndarray:
        values = np.array(self._signal[:, start:stop])
        centred = values[self._rows] - self._means
        present = np.isfinite(centred)
        sources = self._unmixing @ np.where(present, centred, 0)
        gaps = np.flatnonzero(~present.all(axis=0))
        kinds, kind_of = np.unique(present[:, gaps].T, axis=0, return_inverse=True)
        for number, known in enumerate(kinds):
            times = gaps[kind_of == number]
            inverse = np.linalg.pinv(self._covariance[np.ix_(known, known)], hermitian=True)
            estimate = self._unmixing @ self._covariance[:, known] @ inverse
            sources[:, times] = estimate @ centred[np.ix_(known, times)]
        values[self._rows] -= self._patterns @ sources
        return values[wanted]


def _preview(
    before: np.ndarray, after: np.ndarray, names: list[str], sfreq: float
) -> CleaningPreview:
    """Each channel's SD, and the most and least changed channel around a large artefact."""
    removed = before - after
    order = np.argsort(removed.std(axis=1))
    shown = [order[-1], order[0]]
    length, step = round(_PREVIEW_SECONDS * sfreq), _PREVIEW_SECONDS * sfreq / _PREVIEW_POINTS
    size = np.abs(removed[shown[0]])
    # A large artefact, but not the largest, which is often a one-off such as a knock.
    moment = np.argsort(size)[round(0.998 * (len(size) - 1))]
    start = int(np.clip(moment - length // 2, 0, len(size) - length))
    samples = start + (np.arange(_PREVIEW_POINTS) * step).astype(int)
    return plain(
        {
            "channels": names,
            "sd_before": before.std(axis=1).round(1),
            "sd_after": after.std(axis=1).round(1),
            "shown": [names[row] for row in shown],
            "seconds": _PREVIEW_SECONDS,
            "before": before[np.ix_(shown, samples)].round(1),
            "after": after[np.ix_(shown, samples)].round(1),
        }
    )
