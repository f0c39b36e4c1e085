"""The cache's one copy of a study's signal: each recording uncut, with all of its channels.

Trials of any window, filter or choice of channels are read from here, so none of those settings
reads the user's files again. A recording is three files: ``N.json``, ``N.signal`` and ``N.eog``.
"""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from eegdl.data.folders.listing import folded
from eegdl.data.recording import Event, Recording, Span
from eegdl.data.signal_files import SAMPLE_BYTES, open_signal, write_signal
from eegdl.data.sources.base import Catalog, Entry
from eegdl.data.trials import CleaningRecord
from eegdl.data.trials.cache import check_room, with_progress
from eegdl.errors import enough_memory
from eegdl.schema import DataConfig
from eegdl.schema.base import canonical_id
from eegdl.signal.blocks import side_by_side
from eegdl.signal.pieces import find_gaps, merge_spans
from eegdl.storage import plain

_READ_WHOLE = "This format is read whole, so split it into shorter files, or save it as EDF or FIF."
_MOST_GROWTH = 2.0
"""How much larger than its file an unread recording is expected to be at most: 16 bits to 32."""


@dataclass(frozen=True)
class Member:
    """One recording of a study.

    Attributes:
        recording: Under its final names, cropped and cleaned.
        entry: The position of its files among the catalog's entries.
        seconds: Its length before cropping.
        cleaning: What ICA removed, if it ran.
        digest: ``Recording.digest`` of the recording as it was read; empty until it is stored.
    """

    recording: Recording
    entry: int
    seconds: float
    cleaning: CleaningRecord | None = None
    digest: str = ""


def read_members(catalog: Catalog, data: DataConfig) -> Iterator[tuple[Recording, Member]]:
    """Open the selected recordings in turn, and yield each as it was read and as it is used."""
    roster = Roster(data)
    for number, entry in enumerate(catalog.entries):
        with enough_memory(entry.files[0] if entry.files else "a recording", _READ_WHOLE):
            for read in filter(None, map(roster.admit, entry.read())):
                recording, cleaning = read.cropped(*data.crop) if data.crop else read, None
                if data.ica != "none":
                    from eegdl.data.trials.cleaning import clean  # Slow to import.

                    recording, cleaning = clean(recording, data)
                yield read, Member(recording, number, read.duration, cleaning)


def write_store(folder: Path, catalog: Catalog, data: DataConfig) -> None:
    """Read a study's recordings into an empty folder, several at a time.

    They are opened one after the other, as MNE's settings for warnings belong to the whole process.
    The threads do the work that grows with a recording: reading, resampling, cleaning and writing.

    Args:
        folder: Where ``open_store`` will find them.
        catalog: The study's files.
        data: The selection of recordings, and their crop, ICA and rate.
    """
    forecast = _Forecast(catalog, data)

    def opened() -> Iterator[tuple[Path, Recording, Member]]:
        for number, (read, member) in enumerate(read_members(catalog, data)):
            forecast.check(member)
            yield folder / str(number), read, member

    entries = side_by_side(lambda item: _write(*item, data), opened())
    for _ in with_progress(entries, "Reading the recordings", forecast.share_done):
        pass


def open_store(folder: Path) -> list[Member]:
    """Return the recordings in a folder in their order. Their samples stay in the files."""
    count = sum(1 for _ in folder.glob("*.signal"))
    return [_open(folder / str(number)) for number in range(count)]


def _write(stem: Path, read: Recording, member: Member, data: DataConfig) -> int:
    """Store one recording, and return the position of its entry."""
    recording = member.recording
    with enough_memory(recording.name, _READ_WHOLE):
        # Otherwise the result depends on the choice of channels, and it is resampled when cut.
        if data.resample and _all_channels_share_gaps(recording):
            recording = recording.resampled(data.resample)
        skipped = _leading_gap(recording) if data.crop else 0
        for suffix, signal in ((".signal", recording.signal), (".eog", recording.eog)):
            if signal is not None:
                with stem.with_suffix(suffix).open("wb") as file:
                    write_signal(file, signal, skipped)
        digest = read.digest
    described = {field.name: getattr(recording, field.name) for field in fields(recording)} | {
        "signal": recording.signal.shape,
        "eog": None if recording.eog is None else recording.eog.shape,
        "events": [[*vars(event).values()] for event in recording.events],
        "bad": [[*vars(span).values()] for span in recording.bad],
    }
    content = vars(replace(member, digest=digest)) | {
        "recording": described,
        "skipped": skipped,
        "gaps": find_gaps(recording.signal),
    }
    stem.with_suffix(".json").write_text(json.dumps(content, default=plain), encoding="utf-8")
    return member.entry


def _open(stem: Path) -> Member:
    content = json.loads(stem.with_suffix(".json").read_text(encoding="utf-8"))
    described = content.pop("recording")
    skipped, gaps = content.pop("skipped"), np.array(content.pop("gaps"), np.int64).reshape(-1, 3)
    own: dict[str, Any] = {
        name: tuple(v) if isinstance(v, list) else v for name, v in described.items()
    }
    own["signal"] = open_signal(stem.with_suffix(".signal"), own["signal"], skipped, gaps)
    own["eog"] = own["eog"] and open_signal(stem.with_suffix(".eog"), own["eog"], skipped)
    own["events"] = tuple(Event(*event) for event in own["events"])
    own["bad"] = tuple(Span(*span) for span in own["bad"])
    if span := own["details"].get("span"):
        own["details"]["span"] = tuple(span)
    return Member(Recording(**own), **content)


def _all_channels_share_gaps(recording: Recording) -> bool:
    gaps = find_gaps(recording.signal)
    joint = merge_spans(gaps[:, 1:])
    rows = range(len(recording.channels))
    return all(np.array_equal(merge_spans(gaps[gaps[:, 0] == row, 1:]), joint) for row in rows)


def _leading_gap(recording: Recording) -> int:
    """Count the samples at the start that no channel has, such as those that a crop took away."""
    gaps = find_gaps(recording.signal)
    leading = gaps[gaps[:, 1] == 0]
    rows = range(len(recording.channels))
    return int(min(leading[leading[:, 0] == row, 2].max(initial=0) for row in rows))


class _Forecast:
    """Tells from the recordings so far whether the whole study will fit the cache's disk."""

    def __init__(self, catalog: Catalog, data: DataConfig) -> None:
        self._data = data
        self._file_bytes = np.array([_file_bytes(entry) for entry in catalog.entries])
        self._stored_bytes = self._largest = 0.0

    def check(self, member: Member) -> None:
        """Raise unless there is room for this recording and for those that are still to come."""
        recording, data = member.recording, self._data
        seconds = max(recording.duration - (data.crop[0] if data.crop else 0), 0)
        rows = len(recording.channels) + len(recording.eog_channels)
        own = rows * seconds * (data.resample or recording.sfreq) * SAMPLE_BYTES
        self._stored_bytes, self._largest = self._stored_bytes + own, max(self._largest, own)
        read, unread = np.split(self._file_bytes, [member.entry + 1])
        expected = unread * min(self._stored_bytes / read.sum(), _MOST_GROWTH)
        if data.crop and data.crop[1]:  # A longer file then gives no more signal.
            expected = np.minimum(expected, self._largest)
        check_room(own + expected.sum(), "the recordings")

    def share_done(self, entry: int) -> float:
        """Return the share of the files' bytes that the entries up to this one hold."""
        return float(self._file_bytes[: entry + 1].sum() / self._file_bytes.sum())


def _file_bytes(entry: Entry) -> int:
    return max(sum(file.stat().st_size for file in entry.files), 1)


class Roster:
    """The names seen so far. Each keeps its first spelling: ``ANNA`` after ``anna`` is ``anna``."""

    def __init__(self, data: DataConfig) -> None:
        self._data = data
        self._spellings: dict[tuple[str, str], str] = {}
        self._repeats: Counter[tuple[str, str, str]] = Counter()

    def admit(self, recording: Recording) -> Recording | None:
        """Return a recording under names that no other has, or None if it is not selected."""
        subject = self._spelled("subject", recording.subject)
        session = self._spelled("session", recording.session)
        run = self._spelled("run", recording.run)
        if not self._data.selects(subject, session, run):
            return None
        self._repeats[subject, session, run] += 1
        count = self._repeats[subject, session, run]
        run = run if count == 1 else f"{run}#{count}"
        return replace(recording, subject=subject, session=session, run=run)

    def _spelled(self, kind: str, name: str) -> str:
        return self._spellings.setdefault((kind, folded(name)), canonical_id(name))
