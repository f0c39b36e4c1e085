"""EDF, EDF+ and BDF. MNE reads the samples; what it passes over in silence is checked here."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eegdl.data.readers import kinds
from eegdl.data.readers.draft import Channel, Draft, marker_name
from eegdl.data.readers.formats.mne_objects import as_stored, draft_of, mne_reading
from eegdl.data.readers.limits import check_bytes, check_rate, check_size, truncated
from eegdl.data.readers.options import ReadOptions
from eegdl.data.readers.timing import timed_marker
from eegdl.errors import EegdlError, listed
from eegdl.signal.channels import channel_key, is_electrode
from eegdl.signal.resample import resample

_BLOCK = 256
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)\0")


@dataclass(frozen=True)
class _Header:
    labels: list[str]
    units: list[str]
    samples: list[int]  # of each channel in one record
    width: int  # bytes a sample
    records: int
    seconds: float  # of one record
    continuous: bool
    closed: bool


def read(path: Path, options: ReadOptions) -> list[Draft]:
    """Read the channels that have the rate of the EEG, and marker channels at any rate."""
    with mne_reading(path, "EDF or BDF"):
        header = _read_header(path)
        signals = [i for i, label in enumerate(header.labels) if label not in _ANNOTATIONS]
        if not signals:
            raise EegdlError(f"{path} holds annotations and no signal. Leave it out.")
        described = [Channel(header.labels[i], None, header.units[i]) for i in signals]
        mapping = options.channel_names if isinstance(options.channel_names, Mapping) else None
        settled = kinds.apply_channel_names(
            kinds.apply_channel_types(described, options), mapping, str(path), False
        )
        channels = dict(zip(signals, settled, strict=True))
        per_record = _samples_of_eeg(header, channels)
        draft = _load(path, header, [i for i in signals if header.samples[i] == per_record])
        others = {i: c for i, c in channels.items() if header.samples[i] != per_record}
        _add_other_rates(draft, path, header, others, options)
        if not header.continuous:
            _place_records(draft, path, header, per_record)
    if not header.closed:
        draft.notes.append("the header gives no length, so the recorder was not stopped properly")
    return [draft]


def read_annotations(path: Path) -> tuple[float | None, list[tuple[float, float, str]]]:
    """Return the start date of a file of annotations, and each one's onset, duration and text."""
    data = path.read_bytes()
    offset = _BLOCK * (int(data[252:256]) + 1)
    check_bytes(path, offset, len(data))
    try:
        date = datetime.strptime(data[168:184].decode("latin-1"), "%d.%m.%y%H.%M.%S")
        start = date.replace(tzinfo=UTC).timestamp()
    except ValueError:
        start = None
    return start, [
        (float(onset), float(length or 0), name)
        for onset, length, texts in _ANNOTATION.findall(data[offset:] + b"\0")
        for name in _names(texts)
    ]


def _names(texts: bytes) -> list[str]:
    names = (marker_name(_decode(text.decode("latin-1"))) for text in texts.split(b"\x14"))
    return [name for name in names if name]


def _read_header(path: Path) -> _Header:
    size = path.stat().st_size
    with path.open("rb") as file:
        fixed = file.read(_BLOCK).decode("latin-1").replace("\0", " ")
        if not fixed.startswith(("0", "\xffBIOSEMI")):
            raise EegdlError(f"{path} does not begin as an EDF or BDF file does. Check its format.")
        check_bytes(path, _BLOCK, size)
        count, claimed = int(fixed[252:256]), int(fixed[236:244])
        check_size(path, count, 1)
        check_bytes(path, _BLOCK * (count + 1), size)
        block = file.read(_BLOCK * count)

    def fields(offset: int, width: int) -> list[str]:
        starts = range(offset * count, (offset + width) * count, width)
        return [block[start : start + width].strip().decode("latin-1") for start in starts]

    samples, width = [int(n.strip("\0")) for n in fields(216, 8)], 2 if fixed[0] == "0" else 3
    seconds = float(fixed[244:252])
    if min(samples) < 1 or not seconds > 0:
        raise truncated(path, "its records have no samples or no duration")
    record_bytes = width * sum(samples)
    check_bytes(path, _BLOCK * (count + 1) + max(claimed, 0) * record_bytes, size)
    records = (size - _BLOCK * (count + 1)) // record_bytes
    check_size(path, count, records * max(samples))
    check_rate(path, max(samples) / seconds)
    continuous = fixed[195:197] != "+D"
    labels, units = fields(0, 16), fields(96, 8)
    return _Header(labels, units, samples, width, records, seconds, continuous, claimed > 0)


def _samples_of_eeg(header: _Header, channels: dict[int, Channel]) -> int:
    """Return the samples a record of most electrodes, or else of most channels that may be EEG."""
    eeg = [i for i, channel in channels.items() if channel.kind == "eeg"] or list(channels)
    electrodes = [i for i in eeg if is_electrode(channels[i].name)]
    counts = Counter(header.samples[i] for i in electrodes or eeg)
    return max(counts, key=lambda samples: (counts[samples], samples))


def _load(path: Path, header: _Header, picks: list[int]) -> Draft:
    labels = [header.labels[i] for i in picks]
    reader = mne.io.read_raw_edf if header.width == 2 else mne.io.read_raw_bdf
    # MNE cuts off the fraction of a scaled EDF trigger, which turns 0.9999 into 0.
    stim = None if header.width == 2 else "auto"
    exclude = sorted(set(header.labels) - set(labels) - set(_ANNOTATIONS))
    with path.open("rb") as file:
        raw = reader(file, stim_channel=stim, exclude=exclude, encoding="latin-1", preload=True)
    draft = as_stored(draft_of(raw, path), applied_gains(raw), [header.units[i] for i in picks])
    draft.channels = [c._replace(name=n) for c, n in zip(draft.channels, labels, strict=True)]
    draft.markers = [
        marker._replace(name=marker_name(_decode(text)))
        for marker, text in zip(draft.markers, raw.annotations.description, strict=True)
    ]
    for row, channel in zip(draft.signal, draft.channels, strict=True):
        if channel.kind == "marker":
            row[:] = _trigger_bits(row)
    return draft


def applied_gains(raw: Any) -> Any:
    """Return the factor (channel,) by which MNE scaled each EDF, BDF or GDF channel."""
    return raw._raw_extras[0]["units"]


def _decode(text: str) -> str:
    """Annotations should be UTF-8, and are often Latin-1."""
    try:
        return text.encode("latin-1").decode()
    except UnicodeError:
        return text


def _trigger_bits(status: Any) -> Any:
    """Keep BioSemi's 16 trigger lines, less the upper ones that are high throughout."""
    codes = status.astype(np.int64) & 0xFFFF
    return codes & ~(np.bitwise_and.reduce(codes) & 0xFF00)


def _add_other_rates(
    draft: Draft, path: Path, header: _Header, others: dict[int, Channel], options: ReadOptions
) -> None:
    """Bring marker channels, and those that the user asked for, to the rate of the EEG."""
    wanted, n_times, skipped = set(map(channel_key, options.channels)), draft.signal.shape[1], []
    for index, channel in others.items():
        label, rate = header.labels[index], header.samples[index] / header.seconds
        if channel.kind in ("marker", "trigger"):
            codes = _load(path, header, [index]).signal[0]
            row = codes[np.arange(n_times) * len(codes) // n_times]
            pulses = np.flatnonzero(np.round(codes))  # a faster channel's pulse may fall between
            row[pulses * n_times // len(codes)] = codes[pulses]
        elif channel_key(channel.name) in wanted or (channel.given and channel.kind != "other"):
            row = resample(_load(path, header, [index]).signal, rate, draft.sfreq)[0, :n_times]
            row = np.pad(row, (0, n_times - len(row)), "edge")
            draft.notes.append(f"resampled {label} from {rate:g} Hz to the rate of the EEG")
        else:
            draft.ignore(
                f"channel {label}", f"it runs at {rate:g} Hz, and the EEG at {draft.sfreq:g}"
            )
            skipped += [label] if channel.kind == "eeg" else []
            continue
        draft.signal = np.vstack([draft.signal, row])
        draft.channels.append(Channel(label, None, header.units[index]))
    if skipped:
        draft.notes.append(
            f"left out {listed(skipped)}, sampled at another rate than the EEG; "
            "naming them in data.channels resamples them"
        )


def _place_records(draft: Draft, path: Path, header: _Header, per_record: int) -> None:
    """Read EDF+D, whose records each state their start. MNE takes them to be adjacent."""
    edges = header.width * np.cumsum([0, *header.samples])
    offset = _BLOCK * (len(header.labels) + 1)
    records = np.memmap(path, np.uint8, "r", offset, (header.records, int(edges[-1])))
    columns = [i for i, label in enumerate(header.labels) if label in _ANNOTATIONS]
    lists = [
        _ANNOTATION.findall(
            b"".join(row[edges[i] : edges[i + 1]].tobytes() for i in columns) + b"\0"
        )
        for row in records
    ]
    starts = np.array([float(found[0][0]) for found in lists])
    jumps = np.flatnonzero(abs(np.diff(starts) - header.seconds) > 0.5 / draft.sfreq) + 1
    draft.breaks = [int(record) * per_record for record in jumps]
    draft.times = (starts[:, None] + np.arange(per_record) / draft.sfreq).ravel()
    draft.markers = []
    for onset, duration, texts in (item for found in lists for item in found):
        record = max(int(np.searchsorted(starts, float(onset), "right")) - 1, 0)
        within = round((float(onset) - starts[record]) * draft.sfreq)
        sample = record * per_record + within
        if within > per_record:
            sample = -1
        elif within == per_record and sample in draft.breaks:  # The next sample is after the gap.
            sample -= 1
        timing = float(onset) - starts[0], float(duration or 0)
        draft.markers += [timed_marker(draft, sample, name, *timing) for name in _names(texts)]
    if draft.breaks:
        draft.notes.append(f"{len(draft.breaks)} gap(s) between records; no trial spans one")
