"""Reading a catalog's recordings one at a time, and writing their trials to a cache folder."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from eegdl.data.recording import Recording
from eegdl.data.sources.base import Catalog, Entry
from eegdl.data.trials import Frame
from eegdl.data.trials.cache import ArrayWriter
from eegdl.data.trials.cutting import (
    OUTSIDE,
    Cut,
    Tile,
    cropped,
    cue_notes,
    cut,
    find_cues,
    mark_repeats,
)
from eegdl.data.trials.duplicates import refuse_duplicates, sketch
from eegdl.errors import EegdlError, WindowError, listed
from eegdl.schema import DataConfig
from eegdl.schema.base import canonical_id, is_plain_number, is_selected
from eegdl.signal.channels import expand_groups, match_channels
from eegdl.storage import write_json

_DROP_COLUMNS = ("subject", "session", "run", "label", "reason")


def assemble(folder: Path, catalog: Catalog, data: DataConfig, checksums: dict[str, str]) -> None:
    """Fill ``folder`` with what ``Trials.open`` reads."""
    sfreq = data.resample
    while True:
        with (
            ArrayWriter(folder / "signal.npy") as signal,
            ArrayWriter(folder / "eog.npy") as eog,
        ):
            assembly = _Assembly(data, catalog.classes, sfreq, signal, eog)
            for entry, recording in _recordings(catalog, data):
                if not data.resample and assembly.is_faster_than(recording):
                    sfreq = recording.sfreq  # Start again: all take the lowest rate.
                    break
                assembly.add(entry, recording)
            else:
                write_json(folder / "trials.json", {**assembly.finish(), "checksums": checksums})
                return


def _recordings(catalog: Catalog, data: DataConfig) -> Iterator[tuple[Entry, Recording]]:
    """Read the selected recordings, with one spelling for each subject and session."""
    spellings: dict[tuple[str, str], str] = {}
    repeats: Counter[tuple[str, str, str]] = Counter()

    def spelled(kind: str, name: str) -> str:
        return spellings.setdefault((kind, canonical_id(name).casefold()), canonical_id(name))

    for entry in catalog.entries:
        for recording in entry.read():
            subject = spelled("subject", recording.subject)
            session = spelled("session", recording.session)
            run = spelled("run", recording.run)
            if data.selects(subject, session, run):
                repeats[subject, session, run] += 1
                count = repeats[subject, session, run]
                run = run if count == 1 else f"{run}#{count}"
                yield entry, replace(recording, subject=subject, session=session, run=run)


def _crop(recording: Recording, start: float, stop: float | None) -> Recording:
    if recording.details.get("span"):
        raise EegdlError(
            f"{recording.name} holds ready-cut trials, so data.crop has no use. Remove it; "
            "data.window chooses a part of each trial."
        )
    if stop and recording.duration < stop:
        note = f"It ends before the {stop:g} s of data.crop."
        recording = replace(recording, notes=(*recording.notes, note))
    return cropped(recording, start, stop)


def _blame_crop(trials: Cut, frame: Frame, sfreq: float, start: float, stop: float | None) -> Cut:
    """Give the cues that ``data.crop`` cut off that as their reason."""
    earliest = start - frame.start / sfreq
    latest = (stop or np.inf) - (frame.start + frame.length) / sfreq
    dropped = [
        (cue, reason if earliest <= cue.onset <= latest else "window outside data.crop")
        for cue, reason in trials.dropped
    ]
    return replace(trials, dropped=dropped)


class _Assembly:
    """The trials gathered so far."""

    def __init__(
        self,
        data: DataConfig,
        classes: tuple[str, ...],
        sfreq: float | None,
        signal: ArrayWriter,
        eog: ArrayWriter,
    ) -> None:
        self.data, self.classes, self.sfreq = data, classes, sfreq or 0.0
        self.signal, self.eog = signal, eog
        self.channels: list[str] = []
        self.eog_channels: tuple[str, ...] = ()
        self.names: list[str] = []
        self.subjects: list[str] = []
        self.rows: list[dict[str, Any]] = []
        self.dropped: Counter[tuple[str, ...]] = Counter()
        self.markers: set[str] = set()
        self.sought: set[str] = set()
        self.notes: dict[str, list[str]] = {}
        self.sketches: list[np.ndarray] = []
        self.fingerprints: list[str] = []
        self.cleaning: list[dict[str, Any]] = []
        self.longest = 0.0

    def is_faster_than(self, recording: Recording) -> bool:
        return recording.sfreq < self.sfreq * (1 - 1e-4)

    def add(self, entry: Entry, recording: Recording) -> None:
        """Clean, resample and cut one recording."""
        self.sfreq = self.sfreq or recording.sfreq
        self.fingerprints.append(recording.fingerprint)
        self.markers |= {event.name for event in recording.events}
        self.sought |= entry.markers.keys() if self.data.events else set()
        self.longest = max(self.longest, recording.duration)
        who = {"subject": recording.subject, "session": recording.session, "run": recording.run}
        seconds = recording.duration
        if self.data.crop:
            recording = _crop(recording, *self.data.crop)
        if self.data.ica != "none":
            from eegdl.data.trials.cleaning import clean

            recording, record = clean(recording, self.data)
            self.cleaning.append({**record, **who})
        notes = list(recording.notes)
        if abs(recording.sfreq / self.sfreq - 1) > 1e-4 and not self.data.resample:
            notes.append(
                f"Resampled from {recording.sfreq:g} to {self.sfreq:g} Hz, the lowest rate."
            )
        recording = self._conform(recording).resampled(self.sfreq)
        frame = Frame.of(self.data, self.sfreq)
        markers = {marker: name for marker, name in entry.markers.items() if name in self.classes}
        found = find_cues(recording, frame, markers, entry.label, self.data.tile)
        cues = mark_repeats([cue for cue in found if cue.name in self.classes], self.sfreq)
        trials = cut(recording, cues, frame)
        if self.data.crop:
            trials = _blame_crop(trials, frame, self.sfreq, *self.data.crop)
        if entry.label is None and not recording.details.get("span"):
            untiled = find_cues(recording, frame, markers)
            notes += cue_notes(untiled, frame, self.sfreq, self.data.tile)
        if not cues:
            notes.append("It holds no trial of the chosen classes.")
        if self.data.reject and trials.kept:
            trials = self._without_artefacts(recording, trials, frame)
        self._record(who, trials, frame, seconds)
        self.names.append(f"{recording.name} (subject {recording.subject}, run {recording.run})")
        self.subjects.append(recording.subject)
        for note in notes:
            self.notes.setdefault(note, []).append(recording.name)

    def _conform(self, recording: Recording) -> Recording:
        """Give a recording the first one's channels, in the same order."""
        if not self.names:
            wanted = expand_groups(self.data.channels or (), recording.channels, recording.name)
            remedy = "Correct data.channels."
            positions = match_channels(wanted, recording.channels, recording.name, remedy)
            self.channels = [recording.channels[i] for i in positions] or list(recording.channels)
            self.eog_channels = recording.eog_channels
        if recording.eog_channels != self.eog_channels:
            self.eog_channels = ()
        remedy = "Name the channels that all files share in data.channels, or leave the file out."
        if self.names and self.data.channels is None:
            match_channels(recording.channels, self.channels, self.names[0], remedy)
        return recording.pick(
            match_channels(self.channels, recording.channels, recording.name, remedy)
        )

    def _without_artefacts(self, recording: Recording, trials: Cut, frame: Frame) -> Cut:
        from eegdl.data.trials.rejection import amplitude_rejections

        assert self.data.reject is not None
        windows = trials.signal[..., frame.margin : frame.margin + frame.length]
        onsets = np.array([cue.onset for cue in trials.kept])
        bad = amplitude_rejections(recording, windows, onsets, self.data.reject)
        pairs = list(zip(trials.kept, bad, strict=True))
        return Cut(
            trials.signal[~bad],
            None if trials.eog is None else trials.eog[~bad],
            [cue for cue, rejected in pairs if not rejected],
            trials.dropped
            + [(cue, "amplitude above the threshold") for cue, rejected in pairs if rejected],
        )

    def _record(self, who: dict[str, str], trials: Cut, frame: Frame, seconds: float) -> None:
        number = len(self.names)
        groups: dict[int, int] = {}
        for cue in trials.kept:
            group = len(self.rows)
            if isinstance(cue, Tile):
                group = groups.setdefault(cue.block, group)
            onset = round(cue.onset, 6)
            self.rows.append(
                {**who, "onset": onset, "label": cue.name, "recording": number}
                | {"group": group, "tiled": isinstance(cue, Tile), "recording_seconds": seconds}
            )
        self.dropped.update((*who.values(), cue.name, reason) for cue, reason in trials.dropped)
        self.signal.append(trials.signal)
        if self.eog_channels and trials.eog is not None:
            self.eog.append(trials.eog)
        self.sketches.append(sketch(trials.signal[..., frame.margin : frame.margin + frame.length]))

    def finish(self) -> dict[str, Any]:
        """Check that the trials can be trained on, and return their description."""
        self._check_subjects()
        self._drop_empty_values()
        self._check_classes()
        refuse_duplicates(self.sketches, self.names)
        if unseen := self.sought - self.markers:
            self.notes[f"No recording has the marker {listed(sorted(unseen))}."] = ["data.events"]
        return {
            "table": {column: [row[column] for row in self.rows] for column in self.rows[0]},
            "classes": self.classes,
            "channels": self.channels,
            "sfreq": self.sfreq,
            "frame": asdict(Frame.of(self.data, self.sfreq)),
            "eog_channels": self.eog_channels,
            "dropped": [
                {**dict(zip(_DROP_COLUMNS, key, strict=True)), "count": count}
                for key, count in self.dropped.items()
            ],
            "notes": [
                f"{listed(dict.fromkeys(names), 2)}: {note}" for note, names in self.notes.items()
            ],
            "fingerprints": self.fingerprints,
            "cleaning": self.cleaning,
        }

    def _check_subjects(self) -> None:
        where = self.data.path or f"data.source={self.data.source}"
        found = list(dict.fromkeys(self.subjects))
        if not found:
            raise EegdlError(
                f"No recording in {where} fits data.subjects, data.sessions and data.runs. "
                "`eegdl inspect` shows what is there."
            )
        missing = [
            wanted
            for wanted in self.data.subjects or ()
            if not any(is_selected(name, (wanted,)) for name in found)
        ]
        if missing:
            raise EegdlError(
                f"{where} has no recording of subject {listed(missing)} in the chosen sessions and "
                f"runs; it has {listed(found)}. Correct data.subjects."
            )

    def _drop_empty_values(self) -> None:
        """An age or a score is no class that must have trials, so it may go missing."""
        present = {row["label"] for row in self.rows}
        is_named = self.data.classes or self.data.events
        if len(present) > 1 and not is_named and all(map(is_plain_number, self.classes)):
            self.classes = tuple(name for name in self.classes if name in present)

    def _check_classes(self) -> None:
        if len(self.classes) < 2:
            raise EegdlError(
                f"Training needs two or more classes, and there is only {listed(self.classes)}. "
                "Name them in data.classes or data.events."
            )
        present = {row["label"] for row in self.rows}
        for name in (name for name in self.classes if name not in present):
            reasons: Counter[str] = Counter()
            for (*_, label, reason), count in self.dropped.items():
                reasons[reason] += count if label == name else 0
            too_long = self.data.window[1] - self.data.window[0] > self.longest
            if too_long or set(+reasons) == {OUTSIDE}:
                raise WindowError(
                    f"data.window={list(self.data.window)} lies outside the recording for every "
                    f"trial of class '{name}'; the longest recording has {self.longest:g} s. "
                    "Give the window in seconds from the cue."
                )
            if +reasons:
                counts = listed(f"{reason}: {count}" for reason, count in (+reasons).items())
                raise WindowError(
                    f"Class '{name}' has no trials left: all were dropped ({counts}). "
                    "Change data.window or data.reject, or leave the class out."
                )
            raise EegdlError(
                f"Class '{name}' has no trials in the chosen recordings, whose markers are: "
                f"{listed(sorted(self.markers), 30) or 'none'}. "
                "Correct data.classes, data.events or data.runs."
            )
