"""XDF files from Lab Streaming Layer: one EEG stream, and any streams of markers."""

import logging
import math
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from eegdl.data.readers.draft import (
    Channel,
    ChannelKind,
    Draft,
    Marker,
    library_errors,
    marker_name,
)
from eegdl.data.readers.kinds import kind_by_name, kind_by_type
from eegdl.data.readers.limits import check_bytes, check_size, truncated
from eegdl.data.readers.options import ReadOptions, ask_which
from eegdl.data.readers.timing import (
    RATE_TOLERANCE,
    are_bursts,
    attach_clock,
    nominal_rate,
    rough_period,
    samples_at,
)
from eegdl.errors import EegdlError, import_extra, listed, suggest

Stream = dict[str, Any]

_SAMPLES_CHUNK = 3
_LONGEST_HARMLESS_BURST = 0.1  # seconds; beyond it, an evoked wave is visibly misplaced


def read(path: Path, options: ReadOptions) -> list[Draft]:
    """Read the EEG stream, with each marker on the sample nearest to its timestamp."""
    streams = _load(path)
    stream = _choose(streams, path, options.stream)
    stamps = np.asarray(stream["time_stamps"], float)
    signal = np.asarray(stream["time_series"]).T
    check_size(path, *signal.shape)
    draft = Draft(signal, _channels(stream, len(signal)), _rate(stream))
    period = rough_period(stamps, 1 / draft.sfreq if draft.sfreq else math.nan)
    measured = attach_clock(draft, stamps, period) if period > 0 else math.nan
    if draft.sfreq == 0:
        draft.sfreq = options.sfreq or (nominal_rate(measured) if measured > 0 else 0)
    elif abs(measured / draft.sfreq - 1) > RATE_TOLERANCE:
        draft.notes.append(
            f"the stream says {draft.sfreq:g} Hz, which is used, but runs at {measured:.5g} Hz"
        )
    for other in streams:
        name = _text(other["info"], "name")
        if other is stream:
            continue
        if not len(other["time_stamps"]):
            draft.ignore(f"stream {name}", "it is empty")
        elif name == options.markers_from or _holds_markers(other):
            _add_markers(draft, other, stamps if draft.times is None else draft.times, options)
        else:
            draft.ignore(f"stream {name}", "it is neither the EEG nor markers")
    if any(draft.streams.values()) and period > 0 and are_bursts(steps := np.diff(stamps)):
        seconds = np.median(steps[steps > period]) if (steps > period).any() else 0
        if seconds > _LONGEST_HARMLESS_BURST:
            draft.notes.append(
                f"its samples are stamped in bursts of {seconds:.1f} s, so a marker's place in "
                "the signal may be off by half of that"
            )
    return [draft]


def _load(path: Path) -> list[Stream]:
    try:
        pyxdf = import_extra("pyxdf", "xdf")
    except EegdlError as error:
        raise EegdlError(f"{path} cannot be read. {error}") from error
    complaints: list[logging.LogRecord] = []
    logger = logging.getLogger("pyxdf.pyxdf")

    def collect(record: logging.LogRecord) -> bool:
        complaints.append(record)
        return False

    logger.addFilter(collect)
    try:
        with library_errors(path, "XDF"):
            with path.open("rb") as file:
                _check_chunks(file, path)
            for header in pyxdf.resolve_streams(path):
                check_size(path, header["channel_count"] or 1, 1)
            streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    finally:
        logger.removeFilter(collect)
    if any(record.levelno >= logging.ERROR for record in complaints):
        raise truncated(path, "some of its chunks cannot be read")
    return list(streams)


def _check_chunks(file: BinaryIO, path: Path) -> None:
    """pyxdf believes every length, and fills what is missing with the last sample."""
    if file.read(4) != b"XDF:":
        raise EegdlError(f"{path} does not begin as an XDF file does. Check its format.")
    size = path.stat().st_size
    while file.tell() < size:
        length = _read_length(file, path)
        end = file.tell() + length
        check_bytes(path, end, size)
        if int.from_bytes(file.read(2), "little") == _SAMPLES_CHUNK:
            file.read(4)
            if (count := _read_length(file, path)) > length:
                raise truncated(path, f"a chunk of {length:,} bytes claims {count:,} samples")
        file.seek(end)


def _read_length(file: BinaryIO, path: Path) -> int:
    width = file.read(1)
    if width not in (b"\x01", b"\x04", b"\x08"):
        raise truncated(path, f"there is no chunk at byte {file.tell() - 1:,}")
    return int.from_bytes(file.read(width[0]), "little")


def _first(node: Any, key: str) -> Any:
    return (node.get(key) or [None])[0] if isinstance(node, dict) else None


def _text(node: Any, key: str) -> str:
    return str(_first(node, key) or "").strip()


def _rate(stream: Stream) -> float:
    return float(_text(stream["info"], "nominal_srate") or 0)


def _is_text(stream: Stream) -> bool:
    return _text(stream["info"], "channel_format") == "string"


def _holds_markers(stream: Stream) -> bool:
    return _is_text(stream) or _text(stream["info"], "type").lower().startswith(
        ("marker", "event", "trigger", "stim")
    )


def _choose(streams: list[Stream], path: Path, wanted: str | None) -> Stream:
    signals = [s for s in streams if not _holds_markers(s) and len(s["time_stamps"])]
    if wanted is not None:
        names = [_text(stream["info"], "name") for stream in signals]
        if wanted not in names:
            raise EegdlError(
                f"{path} has no signal stream '{wanted}' for data.stream. {suggest(wanted, names)}"
            )
        return signals[names.index(wanted)]
    signals = [s for s in signals if _text(s["info"], "type").lower() == "eeg"] or signals
    names = [_text(stream["info"], "name") for stream in signals]
    if not signals:
        raise EegdlError(f"{path} has no stream with samples of a signal. Leave it out.")
    if len(signals) > 1:
        text = f"{path} has the signal streams: {listed(names)}. Which is the EEG (data.stream)?"
        raise ask_which("stream", text, names)
    return signals[0]


def _channels(stream: Stream, count: int) -> list[Channel]:
    described = _first(_first(stream["info"], "desc"), "channels")
    nodes = described.get("channel", []) if isinstance(described, dict) else []
    return [
        Channel(
            _text(node, "label") or _text(node, "name") or f"ch{index + 1}",
            unit=_text(node, "unit"),
        ).as_declared(kind_by_type(_text(node, "type")), _text(node, "type"))
        for index, node in enumerate(nodes if len(nodes) == count else [None] * count)
    ]


def _add_markers(draft: Draft, stream: Stream, times: Any, options: ReadOptions) -> None:
    """Add a stream as a list of events or, if it is sampled all the time, as a line."""
    name, stamps = _text(stream["info"], "name"), np.asarray(stream["time_stamps"], float)
    table = np.array(stream["time_series"], dtype=object if _is_text(stream) else float)
    labels = [channel.name for channel in _channels(stream, table.shape[1])]
    column = _marker_channel(labels, table, options.markers_from)
    for label in (label for index, label in enumerate(labels) if index != column):
        draft.ignore(f"channel {label} of stream {name}", f"{labels[column]} holds the markers")
    name = labels[column] if labels[column] == options.markers_from else name
    values, samples = table[:, column], samples_at(stamps, times, draft.sfreq)
    if not (samples >= 0).any():
        draft.streams.setdefault(name, [])
        draft.notes.append(
            f"none of the {len(stamps):,} markers of {name} can be placed: the first is stamped "
            f"{stamps[0] - times[0]:+,.0f} s from the EEG's start. If the two programs used "
            "different clocks, align them in a function for data.reader"
        )
        return
    # Many programs state a rate for a stream that they send to only when something happens.
    if len(stamps) < 2 or not np.median(np.diff(stamps)) * _rate(stream) < 1.5 or not _rate(stream):
        found = [Marker(int(s), marker_name(v)) for s, v in zip(samples, values, strict=True)]
        draft.streams.setdefault(name, []).extend(found)
        return
    values, samples = values[samples >= 0], samples[samples >= 0]
    line, start = np.full(len(times), "", dtype=object), -1
    changes = [i for i in range(len(values)) if i == 0 or values[i] != values[i - 1]]
    for first, stop in pairwise([*changes, len(values)]):
        start = max(samples[first], start + 1)  # A pulse may be shorter than a sample of the EEG.
        end = samples[stop] if stop < len(values) else samples[-1] + 1
        line[start : max(end, start + 1)] = marker_name(values[first])
    draft.add_line(name, line)


def _marker_channel(labels: list[str], table: Any, wanted: str | None) -> int:
    """Choose among the channels of `table` (sample, channel); some hold times, not markers."""
    if wanted in labels:
        return labels.index(wanted)

    def unlikely(index: int) -> tuple[bool, bool]:
        timed = "time" in labels[index].lower()
        if table.dtype.kind == "f":
            values = table[:, index]
            timed = timed or (len(values) > 3 and bool((np.diff(values) > 0).all()))
        return timed, kind_by_name(labels[index]) != ChannelKind.MARKER

    return min(range(len(labels)), key=unlikely)
