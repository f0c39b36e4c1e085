"""Drafts from MNE's objects, and a guard around the libraries that open files."""

import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eegdl.data.readers.draft import (
    Channel,
    ChannelKind,
    Draft,
    KindReason,
    Marker,
    from_trials,
    library_errors,
    marker_name,
)
from eegdl.data.readers.limits import check_rate, check_size, unreadable
from eegdl.signal.pieces import LazySignal, whole_if_short

_KINDS = {"eeg": ChannelKind.EEG, "eog": ChannelKind.EOG, "stim": ChannelKind.MARKER}


@contextmanager
def mne_reading(path: Path, format_name: str) -> Iterator[list[warnings.WarningMessage]]:
    """Run MNE silently, collect its warnings, and word its failures for the user."""
    with library_errors(path, format_name) as caught, mne.use_log_level("warning"):
        yield caught


@contextmanager
def linked_as(files: Mapping[str, Path]) -> Iterator[Path]:
    """Yield a folder that has `files` under other names, for readers that insist on theirs."""
    with tempfile.TemporaryDirectory() as folder:
        for name, path in files.items():
            link = Path(folder, name)
            try:
                link.symlink_to(path.absolute())
            except FileExistsError:  # Letter case does not count on this file system.
                continue
            except OSError:
                shutil.copyfile(path, link)
        yield Path(folder)


def _channels_of(instance: Any) -> list[Channel]:
    """Describe the channels of a `Raw` or `Epochs`, whose numbers are volts."""
    return [
        Channel(name, None, "V", name in instance.info["bads"]).as_declared(
            _KINDS.get(kind, ChannelKind.OTHER), kind
        )
        for name, kind in zip(instance.ch_names, instance.get_channel_types(), strict=True)
    ]


def markers_of(annotations: Any, sfreq: float, first_time: float = 0.0) -> list[Marker]:
    """Convert MNE's annotations to markers.

    Args:
        annotations: An ``mne.Annotations``.
        sfreq: The signal's rate in Hz.
        first_time: The time of the signal's first sample on the annotations' clock, in seconds.
    """
    onsets = np.round((annotations.onset - first_time) * sfreq)
    lengths = np.round(np.nan_to_num(annotations.duration) * sfreq)
    return [
        Marker(int(onset), marker_name(name), int(length))
        for onset, name, length in zip(onsets, annotations.description, lengths, strict=True)
    ]


def epoch_labels(epochs: Any) -> list[str]:
    """Return the name of each epoch's event."""
    names = {code: name for name, code in epochs.event_id.items()}
    return [marker_name(names.get(code, code)) for code in epochs.events[:, 2]]


def draft_of(instance: Any, origin: Path | str, samples: LazySignal | None = None) -> Draft:
    """Return the draft of a `Raw`, or of the trials of an `Epochs` laid end to end.

    Args:
        instance: MNE's object, which is left unchanged.
        origin: What messages call it.
        samples: Reads the samples of a `Raw` in pieces. Without it, MNE loads them whole.
    """
    sfreq, channels = float(instance.info["sfreq"]), _channels_of(instance)
    check_rate(origin, sfreq)
    if not isinstance(instance, mne.BaseEpochs):
        check_size(origin, len(channels), int(instance.n_times), in_pieces=samples is not None)
        markers = markers_of(instance.annotations, sfreq, instance.first_time)
        signal = instance.get_data() if samples is None else whole_if_short(samples)
        draft = Draft(signal, channels, sfreq, markers)
        draft.first_sample, date = int(instance.first_samp), instance.info["meas_date"]
        draft.start = None if date is None else date.timestamp() + instance.first_time
        return draft
    check_size(origin, len(channels), len(instance.events) * len(instance.times))
    epochs = instance if instance.preload else instance.copy().load_data()
    # A stimulus channel would mark each epoch a second time.
    channels = [
        c.as_kind(ChannelKind.OTHER, KindReason.REPEATS_LABELS)
        if c.kind == ChannelKind.MARKER
        else c
        for c in channels
    ]
    draft = from_trials(epochs.get_data(), epoch_labels(epochs), channels, sfreq, epochs.tmin)
    draft.classes = list(dict.fromkeys(map(marker_name, epochs.event_id)))
    return draft


def in_pieces(raw: Any, origin: Path | str) -> LazySignal:
    """Read a `Raw` through MNE in pieces. Its file must stay where the `Raw` looks for it."""

    def read(rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        try:
            return np.asarray(raw.get_data(rows, start, stop))
        except (OSError, ValueError, RuntimeError, IndexError) as error:
            raise unreadable(origin, start / raw.info["sfreq"], error) from error

    return LazySignal((len(raw.ch_names), int(raw.n_times)), read, np.float64)


def as_stored(draft: Draft, gains: Any, units: Sequence[str]) -> Draft:
    """Undo MNE's scaling, for formats where it takes each channel to be EEG in volts.

    Args:
        draft: What `draft_of` gave. It is changed and returned.
        gains: `(channel,)`: the factors by which MNE multiplied the stored numbers.
        units: Each channel's unit, as the file spells it.
    """
    scaled, factors = draft.signal, np.asarray(gains, dtype=float)[:, None]
    if isinstance(scaled, LazySignal):
        draft.signal = LazySignal(
            scaled.shape, lambda rows, a, b: scaled[rows, a:b] / factors[rows], np.float64
        )
    else:
        scaled /= factors
    draft.channels = with_stated_units(draft.channels, units)
    return draft


def with_stated_units(channels: list[Channel], units: Sequence[str]) -> list[Channel]:
    """Give channels the file's own units, and forget that MNE calls every channel EEG."""
    return [
        channel._replace(kind=None if channel.kind == ChannelKind.EEG else channel.kind, unit=unit)
        for channel, unit in zip(channels, units, strict=True)
    ]
