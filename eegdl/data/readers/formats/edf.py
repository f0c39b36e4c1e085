"""EDF, EDF+ and BDF. MNE reads the description; what it passes over in silence is checked here."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import accumulate
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eegdl.data.readers import kinds
from eegdl.data.readers.draft import Channel, ChannelKind, Draft, marker_name
from eegdl.data.readers.formats.mne_objects import (
    draft_of,
    linked_as,
    mne_reading,
    with_stated_units,
)
from eegdl.data.readers.limits import check_bytes, check_rate, check_size, truncated, unreadable
from eegdl.data.readers.options import ReadOptions
from eegdl.data.readers.timing import timed_marker
from eegdl.errors import EegdlError, listed
from eegdl.signal.channels import channel_key, is_electrode
from eegdl.signal.pieces import (
    NO_GAPS,
    LazySignal,
    Signal,
    is_known_whole,
    lazy_like,
    pieces,
    stack_rows,
)
from eegdl.signal.resample import rate_ratio, resample_segments

_BLOCK = 256
"""The bytes of the header's fixed part, and of its part for each channel."""
_SOUND_RANGE = 1e6
"""Values up to this size count as undamaged in any unit, volts included."""
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)\0")


@dataclass(frozen=True)
class _Header:
    labels: list[str]
    units: list[str]
    samples: list[int]  # of each channel in one record
    width: int  # bytes per sample
    records: int
    seconds: float  # of one record
    continuous: bool
    closed: bool

    @property
    def edges(self) -> list[int]:
        """The byte of a record at which each channel starts, and last the record's size."""
        return [self.width * samples for samples in accumulate(self.samples, initial=0)]

    def start_of(self, record: int) -> int:
        """Return the byte of the file at which a record starts."""
        return _BLOCK * (len(self.labels) + 1) + record * self.width * sum(self.samples)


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
    check_size(path, count, records * max(samples), in_pieces=True)
    check_rate(path, max(samples) / seconds)
    continuous = fixed[195:197] != "+D"
    labels, units = fields(0, 16), fields(96, 8)
    return _Header(labels, units, samples, width, records, seconds, continuous, claimed > 0)


def _samples_of_eeg(header: _Header, channels: dict[int, Channel]) -> int:
    """Return the samples per record of most electrodes, or else of most possible EEG channels."""
    eeg = [i for i, channel in channels.items() if channel.kind == ChannelKind.EEG] or list(
        channels
    )
    electrodes = [i for i in eeg if is_electrode(channels[i].name)]
    counts = Counter(header.samples[i] for i in electrodes or eeg)
    return max(counts, key=lambda samples: (counts[samples], samples))


def _load(path: Path, header: _Header, picks: list[int]) -> Draft:
    labels = [header.labels[i] for i in picks]
    reader = mne.io.read_raw_edf if header.width == 2 else mne.io.read_raw_bdf
    # MNE cuts off the fraction of a scaled EDF trigger, which turns 0.9999 into 0.
    stim = None if header.width == 2 else "auto"
    exclude = sorted(set(header.labels) - set(labels) - set(_ANNOTATIONS))
    suffix = ".edf" if header.width == 2 else ".bdf"
    is_misnamed = path.suffix.lower() != suffix  # MNE goes by the name, and not by the content.
    with linked_as({f"a{suffix}": path} if is_misnamed else {}) as folder:
        file = folder / f"a{suffix}" if is_misnamed else path
        raw = reader(file, stim_channel=stim, exclude=exclude, encoding="latin-1")
    draft = draft_of(raw, path, _samples(path, header, picks, raw))
    draft.channels = with_stated_units(draft.channels, [header.units[i] for i in picks])
    draft.channels = [c._replace(name=n) for c, n in zip(draft.channels, labels, strict=True)]
    draft.markers = [
        marker._replace(name=marker_name(_decode(text)))
        for marker, text in zip(draft.markers, raw.annotations.description, strict=True)
    ]
    for row, channel in enumerate(draft.channels):
        if channel.kind == ChannelKind.MARKER:
            draft.signal = _with_trigger_bits(draft.signal, row)
    return draft


def _samples(path: Path, header: _Header, picks: list[int], raw: Any) -> LazySignal:
    """Return some channels of one rate in their own units, several times as fast as MNE would.

    The values are MNE's to the last bit, as the digests in stored models depend on it. That is why
    its conversion to volts is done and undone.
    """
    per_record, edges = header.samples[picks[0]], header.edges
    slopes, offsets, gains = *_calibration(raw), applied_gains(raw)

    def read(rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        first, skipped = divmod(start, per_record)
        size = (-(-stop // per_record) - first) * edges[-1]
        try:
            records = np.fromfile(path, np.uint8, size, offset=header.start_of(first))
        except OSError as error:
            raise unreadable(path, start * header.seconds / per_record, error) from error
        if len(records) < size:
            raise unreadable(path, start * header.seconds / per_record, "it ends too early")
        records, values = records.reshape(-1, edges[-1]), np.empty((len(rows), stop - start))
        for row, own in zip(rows.tolist(), values, strict=True):
            numbers = _integers(records[:, edges[picks[row]] : edges[picks[row] + 1]], header.width)
            own[:] = numbers[skipped : skipped + stop - start]
            own *= slopes[row]
            own += offsets[row]
            own *= gains[row]
            own /= gains[row]
        return values

    # Integers cannot be missing, so only an absurd range in the header gives damaged values.
    is_sound = (abs(slopes) * 2 ** (8 * header.width - 1) + abs(offsets) <= _SOUND_RANGE).all()
    shape = len(picks), header.records * per_record
    return LazySignal(shape, read, np.float64, NO_GAPS if is_sound else None)


def _integers(stored: np.ndarray, width: int) -> np.ndarray:
    """Decode the bytes ``(record, byte)`` of one channel, which has ``width`` bytes per sample."""
    if width == 2:
        return stored.view("<i2").ravel()
    padded = np.zeros((len(stored), stored.shape[1] // 3, 4), np.uint8)
    padded[..., 1:] = stored.reshape(len(stored), -1, 3)
    return padded.view("<i4").ravel() >> 8


def _calibration(raw: Any) -> tuple[Any, Any]:
    """Return MNE's slopes and offsets (channel,) from an EDF's integers to its own units."""
    return raw._raw_extras[0]["cal"], raw._raw_extras[0]["offsets"]


def applied_gains(raw: Any) -> Any:
    """Return the factor (channel,) by which MNE scaled each EDF, BDF or GDF channel."""
    return raw._raw_extras[0]["units"]


def _decode(text: str) -> str:
    """Annotations should be UTF-8, and are often Latin-1."""
    try:
        return text.encode("latin-1").decode()
    except UnicodeError:
        return text


def _gaps_like(source: Signal) -> np.ndarray | None:
    return NO_GAPS if is_known_whole(source) else None


def _with_trigger_bits(signal: Signal, status: int) -> Signal:
    """Keep BioSemi's 16 trigger lines in one row, less the upper ones that are high throughout."""
    always_high = 0xFF00
    for _, piece in pieces(signal, [status]):
        if not (always_high := always_high & np.bitwise_and.reduce(piece[0].astype(np.int64))):
            break

    def read(rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        values = signal[rows, start:stop]
        values[rows == status] = values[rows == status].astype(np.int64) & 0xFFFF & ~always_high
        return values

    return lazy_like(signal, LazySignal(signal.shape, read, signal.dtype, _gaps_like(signal)))


def _codes_at_rate(codes: Signal, n_times: int) -> LazySignal:
    """Give a marker channel `(1, time)` another length. A pulse between two samples is kept."""
    n_codes = codes.shape[1]

    def read(rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        first = start * n_codes // n_times
        own = codes[0, first : -(-stop * n_codes // n_times)]
        values = own[np.arange(start, stop) * n_codes // n_times - first]
        pulses = np.flatnonzero(np.round(own))
        samples = (pulses + first) * n_times // n_codes
        values[samples[samples >= start] - start] = own[pulses[samples >= start]]
        return np.tile(values, (len(rows), 1))

    return LazySignal((1, n_times), read, codes.dtype, _gaps_like(codes))


def _signal_at_rate(signal: Signal, rate: float, target: float, n_times: int) -> LazySignal:
    """Resample a channel `(1, time)`, and end it where the EEG ends."""
    whole = np.array([[0, signal.shape[1]]])
    resampled = resample_segments(signal, whole, *rate_ratio(rate, target))

    def read(rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        samples = np.minimum(np.arange(start, stop), resampled.shape[1] - 1)
        return resampled[rows, samples[0] : samples[-1] + 1][:, samples - samples[0]]

    return LazySignal((1, n_times), read, gaps=_gaps_like(signal))


def _add_other_rates(
    draft: Draft, path: Path, header: _Header, others: dict[int, Channel], options: ReadOptions
) -> None:
    """Bring marker channels, and those that the user asked for, to the rate of the EEG."""
    wanted, n_times, skipped = set(map(channel_key, options.channels)), draft.signal.shape[1], []
    for index, channel in others.items():
        label, rate = header.labels[index], header.samples[index] / header.seconds
        is_named = channel.given and channel.kind != ChannelKind.OTHER
        if channel.kind in (ChannelKind.MARKER, ChannelKind.TRIGGER):
            row = _codes_at_rate(_load(path, header, [index]).signal, n_times)
        elif is_named or channel_key(channel.name) in wanted:
            row = _signal_at_rate(_load(path, header, [index]).signal, rate, draft.sfreq, n_times)
            draft.notes.append(f"resampled {label} from {rate:g} Hz to the rate of the EEG")
        else:
            draft.ignore(
                f"channel {label}", f"it runs at {rate:g} Hz, and the EEG at {draft.sfreq:g}"
            )
            skipped += [label] if channel.kind == ChannelKind.EEG else []
            continue
        draft.signal = stack_rows([draft.signal, lazy_like(draft.signal, row)])
        draft.channels.append(Channel(label, None, header.units[index]))
    if skipped:
        draft.notes.append(
            f"left out {listed(skipped)}, sampled at another rate than the EEG; "
            "naming them in data.channels resamples them"
        )


def _annotation_lists(path: Path, header: _Header) -> list[list[tuple[bytes, bytes, bytes]]]:
    """Return each record's annotations as onset, duration and texts. The first gives its start."""
    edges = header.edges
    columns = [i for i, label in enumerate(header.labels) if label in _ANNOTATIONS]
    lists = []
    with path.open("rb", buffering=0) as file:
        for record in range(header.records):
            text = b""
            for i in columns:
                file.seek(header.start_of(record) + edges[i])
                text += file.read(edges[i + 1] - edges[i])
            lists.append(_ANNOTATION.findall(text + b"\0"))
    return lists


def _place_records(draft: Draft, path: Path, header: _Header, per_record: int) -> None:
    """Read EDF+D, whose records each state their start. MNE takes them to be adjacent."""
    lists = _annotation_lists(path, header)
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
