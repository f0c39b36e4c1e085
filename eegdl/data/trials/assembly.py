"""A study's table of trials: made from its recordings, checked, written and opened."""

import json
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegdl.data.outcome import Outcome
from eegdl.data.recording import Recording
from eegdl.data.sources.base import Catalog
from eegdl.data.trials import Drop, Frame, Trials
from eegdl.data.trials.background import no_background
from eegdl.data.trials.cutting import OUTSIDE, Placed, Tile
from eegdl.data.trials.epoching import UNLABELLED, Epoched, Epocher, lowest_rate, with_channels
from eegdl.data.trials.remarks import Remarks
from eegdl.data.trials.store import Member, open_store, read_members
from eegdl.errors import EegdlError, WindowError, listed, shortened, tally
from eegdl.schema import DataConfig
from eegdl.schema.base import is_plain_number, unmatched
from eegdl.signal.blocks import LazyTrials, side_by_side
from eegdl.signal.channels import channel_key
from eegdl.signal.pieces import Signal, take_windows
from eegdl.storage import plain, read_json

_MOST_UNUSED = 6
_WHO = ("subject", "session", "run")
_ROW = np.dtype(
    [
        ("recording", np.int64),
        ("onset", np.float64),
        ("label", np.int64),  # A position among the catalog's classes.
        ("group", np.int64),
        ("tiled", np.bool_),
        ("place", np.int64, 3),  # As in ``Placed.places``.
    ]
)


def write_table(
    folder: Path, store: Path, catalog: Catalog, data: DataConfig, checksums: dict[str, str]
) -> None:
    """Find a study's trials, and write what ``open_table`` reads. No signal is copied.

    Args:
        folder: An empty folder.
        store: The folder of the study's recordings.
        catalog: What their markers and labels mean.
        data: The window, the channels and the rule for rejection.
        checksums: The SHA-256 of the study's files, by their names.
    """
    assembly = _Assembly(open_store(store), catalog, data, data.resample)
    np.save(folder / "rows.npy", assembly.rows)
    (folder / "store.txt").write_text(store.name, encoding="utf-8")
    description = {**assembly.description(), "checksums": checksums}
    (folder / "trials.json").write_text(json.dumps(description, default=plain), encoding="utf-8")


def store_of(folder: Path) -> Path:
    """Return the cache entry of the recordings that a table's trials are cut from."""
    return folder.parents[1] / "raw" / (folder / "store.txt").read_text(encoding="utf-8")


def open_table(folder: Path) -> Trials:
    """Return the raw trials of a table. They are cut from the store when they are indexed."""
    rows, description = np.load(folder / "rows.npy"), read_json(folder / "trials.json")
    trials = _without_signal(rows, description)
    recordings = partial(
        _open_recordings, store_of(folder), trials, description.get("interpolate", False)
    )
    opened = cache(recordings)

    def windows(names: Sequence[str], signal_of: Callable[[Recording], Any]) -> LazyTrials:
        shape = len(rows), len(names), trials.frame.width
        return LazyTrials(shape, lambda own: _take(rows[own], shape, opened(), signal_of))

    return replace(
        trials,
        signal=windows(trials.channels, lambda recording: recording.signal),
        eog=windows(trials.eog_channels, lambda r: r.eog) if trials.eog_channels else None,
        key=folder.name,
        folder=folder,
        raw_folder=folder,
        checksums=description["checksums"],
        recordings=recordings,
    )


def cue_samples(raw: Trials) -> np.ndarray:
    """Return ``(trial,)``: the sample of each cue, for trials that ``open_table`` gave."""
    assert raw.raw_folder is not None
    firsts = np.load(raw.raw_folder / "rows.npy")["place"][:, 0]
    return np.asarray(firsts + raw.frame.margin - raw.frame.start)


def dry_run(catalog: Catalog, data: DataConfig, sfreq: float) -> tuple[Trials, set[str]]:
    """Find a study's trials without touching the cache.

    Args:
        catalog: Its recordings are all open at once, so they should be stand-ins without samples.
        data: The settings that training would have.
        sfreq: The study's rate in Hz.

    Returns:
        The trials without their signal, and the names of the recordings that give any.
    """
    members = [member for _, member in read_members(catalog, data)]
    assembly = _Assembly(members, catalog, data, sfreq)
    trials = _without_signal(assembly.rows, assembly.description())
    used = {members[number].recording.name for number in np.unique(assembly.rows["recording"])}
    return replace(trials, notes=assembly.cutting_notes()), used


def _open_recordings(store: Path, trials: Trials, interpolate: bool) -> list[Recording]:
    return [
        with_channels(member.recording, trials.channels, interpolate).resampled(trials.sfreq)
        for member in open_store(store)
    ]


def _take(
    rows: np.ndarray,
    shape: tuple[int, int, int],
    recordings: list[Recording],
    signal_of: Callable[[Recording], Signal],
) -> np.ndarray:
    """Cut the trials of some rows of the table."""
    numbers = np.unique(rows["recording"])
    if len(numbers) == 1:
        return take_windows(signal_of(recordings[numbers[0]]), rows["place"], shape[2])
    trials = np.empty((len(rows), *shape[1:]), np.float32)
    for number in numbers:
        own = rows["recording"] == number
        trials[own] = take_windows(signal_of(recordings[number]), rows["place"][own], shape[2])
    return trials


def _without_signal(rows: np.ndarray, description: dict[str, Any]) -> Trials:
    recordings = pd.DataFrame(description["recordings"]).iloc[rows["recording"]]
    table = {
        **{column: recordings[column].array for column in _WHO},
        "onset": rows["onset"],
        "label": pd.Series(description["labels"]).iloc[rows["label"]].array,
        **{column: rows[column] for column in ("recording", "group", "tiled")},
        "recording_seconds": recordings["seconds"].to_numpy(),
    }
    return Trials(
        signal=np.empty((len(rows), 0, 0), np.float32),
        table=pd.DataFrame(table),
        classes=tuple(description["classes"]),
        channels=tuple(description["channels"]),
        sfreq=description["sfreq"],
        frame=Frame(**description["frame"]),
        eog_channels=tuple(description["eog_channels"]),
        dropped=description["dropped"],
        notes=description["notes"],
        recording_digests=[recording["digest"] for recording in description["recordings"]],
        cleaning=description["cleaning"],
        lookalikes=description["lookalikes"],
    )


def _who(recording: Recording) -> dict[str, str]:
    return {column: getattr(recording, column) for column in _WHO}


class _Assembly:
    """The trials of all recordings, checked for training, and what became of everything else."""

    def __init__(
        self, members: list[Member], catalog: Catalog, data: DataConfig, sfreq: float | None
    ) -> None:
        self.members, self.catalog, self.data = members, catalog, data
        self.recordings = [member.recording for member in members]
        self._check_subjects()
        sfreq = sfreq or lowest_rate([recording.sfreq for recording in self.recordings])
        if data.interpolate and data.channels is None:
            every = {channel_key(name): name for own in self.recordings for name in own.channels}
            data = data.replace(channels=list(every.values()))
        self.epocher = Epocher(data, catalog, sfreq, self.recordings[0])
        self.markers = {event.name for own in self.recordings for event in own.events}
        entries = [catalog.entries[member.entry] for member in members]
        self.sought = {name for entry in entries for name in entry.markers if data.events}
        self.dropped: Counter[tuple[str, ...]] = Counter()
        self.on_reading, self.on_cutting = Remarks(), Remarks()
        self._parts: list[np.ndarray] = []
        conformed = [self.epocher.conform(recording) for recording in self.recordings]
        outcome = Outcome(data)
        pairs = list(zip(entries, conformed, strict=True))
        for entry, recording in pairs:
            outcome.add(recording, entry.markers)
        outcome.check()
        for epoched in side_by_side(lambda pair: self.epocher.epoch(*pair), pairs):
            self._add(epoched)
        self.rows = np.concatenate(self._parts)
        self.classes = self._checked_classes()

    def _add(self, epoched: Epoched) -> None:
        """Take note of the next recording."""
        recording = self.recordings[len(self._parts)]
        self._parts.append(self._rows_of(epoched.trials))
        who = _who(recording).values()
        self.dropped.update((*who, cue.name, reason) for cue, reason in epoched.trials.dropped)
        self.on_reading.add(recording.name, recording.notes, recording.ignored)
        self.on_cutting.add(recording.name, epoched.notes)

    def _rows_of(self, trials: Placed) -> np.ndarray:
        """A group is numbered by its first trial: the windows of a block, or else one trial."""
        labels = {name: number for number, name in enumerate(self.catalog.classes)}
        groups: dict[int, int] = {}
        rows = np.zeros(len(trials.kept), _ROW)
        rows["recording"], rows["place"] = len(self._parts), trials.places
        rows["onset"] = [round(cue.onset, 6) for cue in trials.kept]
        rows["label"] = [labels[cue.name] for cue in trials.kept]
        rows["tiled"] = [isinstance(cue, Tile) for cue in trials.kept]
        rows["group"] = [
            groups.setdefault(cue.block, row) if isinstance(cue, Tile) else row
            for row, cue in enumerate(trials.kept, sum(map(len, self._parts)))
        ]
        return rows

    def description(self) -> dict[str, Any]:
        """Return all but the rows, as JSON-able values."""
        first = self.recordings[0]
        is_same_eog = all(own.eog_channels == first.eog_channels for own in self.recordings)
        return {
            "recordings": [
                {**_who(member.recording), "seconds": member.seconds, "digest": member.digest}
                for member in self.members
            ],
            "labels": self.catalog.classes,
            "classes": self.classes,
            "channels": self.epocher.channels,
            "interpolate": self.data.interpolate,
            "sfreq": self.epocher.sfreq,
            "frame": asdict(self.epocher.frame),
            "eog_channels": first.eog_channels if is_same_eog else (),
            "lookalikes": sorted(first.lookalikes),
            "dropped": [
                Drop(subject=subject, session=session, run=run, label=label, reason=why, count=n)
                for (subject, session, run, label, why), n in self.dropped.items()
            ],
            "notes": [*self.cutting_notes(), *self._unused(), *self.on_reading.notes()],
            "cleaning": [{**m.cleaning, **_who(m.recording)} for m in self.members if m.cleaning],
        }

    def cutting_notes(self) -> list[str]:
        """Return what the user should know about how the trials were chosen and cut."""
        notes = [*self.catalog.notes, *self.on_cutting.notes()]
        if unseen := self.sought - self.markers:
            notes.append(f"data.events: No recording has the marker {listed(sorted(unseen))}.")
        return notes

    def _unused(self) -> list[str]:
        """Sum up what the recordings hold besides the trials."""
        parts = [f"{shortened(i['what'])} ({i['reason']})" for i in self.on_reading.ignored()]
        if self.sought and (others := sorted(self.markers - self.sought)):
            parts.insert(0, f"marker {listed(others, 8)} (in no class)")
        more = f"; {len(parts) - _MOST_UNUSED} more" if len(parts) > _MOST_UNUSED else ""
        return [f"Not used: {'; '.join(parts[:_MOST_UNUSED])}{more}."] if parts else []

    def _check_subjects(self) -> None:
        where = self.data.path or f"data.source={self.data.source}"
        found = list(dict.fromkeys(recording.subject for recording in self.recordings))
        if not found:
            raise EegdlError(
                f"No recording in {where} fits data.subjects, data.sessions and data.runs. "
                "`eegdl inspect` shows what is there."
            )
        if missing := unmatched(self.data.subjects, found):
            raise EegdlError(
                f"{where} has no recording of subject {listed(missing)} in the chosen sessions and "
                f"runs; it has {listed(found)}. Correct data.subjects."
            )

    def _checked_classes(self) -> tuple[str, ...]:
        """Return the classes, or say why they cannot be trained on."""
        classes, longest = self.catalog.classes, max(member.seconds for member in self.members)
        present = {classes[number] for number in np.unique(self.rows["label"])}
        if classes == UNLABELLED:
            if not present:
                raise WindowError(
                    f"No recording has an unbroken stretch as long as data.window="
                    f"{list(self.data.window)}; the longest recording has {longest:g} s."
                )
            return ()
        is_named = self.data.classes or self.data.events
        if len(present) > 1 and not is_named and all(map(is_plain_number, classes)):
            # An age or a score is no class that must have trials, so it may go missing.
            classes = tuple(name for name in classes if name in present)
        if len(classes) < 2:
            raise EegdlError(
                f"Training needs two or more classes, and there is only {listed(classes)}. "
                "Name them in data.classes or data.events."
            )
        for name in (name for name in classes if name not in present):
            reasons: Counter[str] = Counter()
            for (*_, label, reason), count in self.dropped.items():
                reasons[reason] += count if label == name else 0
            too_long = self.data.window[1] - self.data.window[0] > longest
            if too_long or set(+reasons) == {OUTSIDE}:
                raise WindowError(
                    f"data.window={list(self.data.window)} lies outside the recording for every "
                    f"trial of class '{name}'; the longest recording has {longest:g} s. "
                    "Give the window in seconds from the cue."
                )
            if +reasons:
                counts = tally(+reasons)
                raise WindowError(
                    f"Class '{name}' has no trials left: all were dropped ({counts}). "
                    "Change data.window or data.reject, or leave the class out."
                )
            if name == self.data.background:
                raise no_background(name, self.markers)
            raise EegdlError(
                f"Class '{name}' has no trials in the chosen recordings, whose markers are: "
                f"{listed(sorted(self.markers), 30) or 'none'}. "
                "Correct data.classes, data.events or data.runs."
            )
        return classes
