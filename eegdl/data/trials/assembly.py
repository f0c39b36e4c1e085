"""Reading a catalog's recordings one at a time, and writing their trials to a cache folder."""

from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegdl.data.recording import Recording
from eegdl.data.sources.base import Catalog, Entry
from eegdl.data.trials import Trials
from eegdl.data.trials.cache import ArrayWriter
from eegdl.data.trials.cutting import OUTSIDE, Cut, Tile
from eegdl.data.trials.duplicates import refuse_duplicates, sketch
from eegdl.data.trials.epoching import Epoched, Epocher
from eegdl.data.trials.remarks import Remarks
from eegdl.data.trials.roster import Roster
from eegdl.errors import EegdlError, WindowError, enough_memory, listed, shortened, tally
from eegdl.schema import DataConfig
from eegdl.schema.base import is_plain_number, unmatched
from eegdl.storage import write_json

_MOST_UNUSED = 6
_LESS_MEMORY = "Shorten data.window or data.margin, or lower data.resample."
_DROP_COLUMNS = ("subject", "session", "run", "label", "reason")


def assemble(folder: Path, catalog: Catalog, data: DataConfig, checksums: dict[str, str]) -> None:
    """Fill ``folder`` with what ``Trials.open`` reads."""
    sfreq = data.resample
    while True:
        with (
            ArrayWriter(folder / "signal.npy") as signal,
            ArrayWriter(folder / "eog.npy") as eog,
        ):
            epocher = Epocher(data, catalog.classes, sfreq)
            assembly = _Assembly(data, catalog, epocher)
            for entry, recording in _recordings(catalog, data):
                if not data.resample and epocher.is_faster_than(recording):
                    sfreq = recording.sfreq  # Start again: all take the lowest rate.
                    break
                with enough_memory(f"the trials of {recording.name}", _LESS_MEMORY):
                    trials = assembly.add(entry, recording)
                    signal.append(trials.signal)
                    if epocher.eog_channels and trials.eog is not None:
                        eog.append(trials.eog)
            else:
                write_json(folder / "trials.json", {**assembly.finish(), "checksums": checksums})
                return


def dry_run(catalog: Catalog, data: DataConfig, sfreq: float) -> tuple[Trials, set[str]]:
    """Return the trials of ``assemble`` without their signal, and the recordings that give any."""
    epocher = Epocher(data, catalog.classes, sfreq)
    assembly, used = _Assembly(data, catalog, epocher), set()
    for entry, recording in _recordings(catalog, data):
        if assembly.add(entry, recording).kept:
            used.add(recording.name)
    meta = assembly.finish()
    trials = Trials(
        signal=np.empty((len(assembly.rows), 0, 0), np.float32),
        table=pd.DataFrame(meta["table"]),
        classes=assembly.classes,
        channels=tuple(epocher.channels),
        sfreq=sfreq,
        frame=epocher.frame,
        dropped=meta["dropped"],
        notes=assembly.cutting_notes(),
        lookalikes=meta["lookalikes"],
    )
    return trials, used


def cut_again(catalog: Catalog, data: DataConfig, sfreq: float) -> Iterator[Epoched]:
    """Yield each recording as ``assemble`` cut it at this rate, with its trials."""
    epocher = Epocher(data, catalog.classes, sfreq)
    for entry, recording in _recordings(catalog, data):
        yield epocher.epoch(entry, recording)


def _recordings(catalog: Catalog, data: DataConfig) -> Iterator[tuple[Entry, Recording]]:
    """Read the selected recordings, each under a name of its own."""
    roster = Roster(data)
    for entry in catalog.entries:
        what = entry.files[0] if entry.files else "a recording"
        with enough_memory(what, "A recording is read whole, so split it into shorter files."):
            for recording in entry.read():
                if admitted := roster.admit(recording):
                    yield entry, admitted


class _Assembly:
    """The table of the trials so far, and what became of everything else."""

    def __init__(self, data: DataConfig, catalog: Catalog, epocher: Epocher) -> None:
        self.data, self.classes, self.epocher = data, catalog.classes, epocher
        self.catalog_notes = catalog.notes
        self.names: list[str] = []
        self.subjects: list[str] = []
        self.rows: list[dict[str, Any]] = []
        self.dropped: Counter[tuple[str, ...]] = Counter()
        self.markers: set[str] = set()
        self.sought: set[str] = set()
        self.on_reading, self.on_cutting = Remarks(), Remarks()
        self.sketches: list[np.ndarray] = []
        self.recording_digests: list[str] = []
        self.cleaning: list[dict[str, Any]] = []
        self.longest = 0.0

    def add(self, entry: Entry, recording: Recording) -> Cut:
        """Cut one recording, take note of it, and return its trials."""
        with ThreadPoolExecutor(1) as thread:  # Hashing takes as long as cutting.
            digest = thread.submit(lambda: recording.digest)
            prepared, trials, notes, cleaning = self.epocher.epoch(entry, recording)
        who = {"subject": recording.subject, "session": recording.session, "run": recording.run}
        self._add_rows(who, trials, recording.duration)
        self.names.append(recording.title)
        self.subjects.append(recording.subject)
        self.markers |= {event.name for event in recording.events}
        self.sought |= entry.markers.keys() if self.data.events else set()
        self.on_reading.add(recording.name, prepared.notes, recording.ignored)
        self.on_cutting.add(recording.name, notes)
        self.sketches.append(sketch(trials.signal[..., self.epocher.frame.window]))
        self.recording_digests.append(digest.result())
        if cleaning:
            self.cleaning.append({**cleaning, **who})
        self.longest = max(self.longest, recording.duration)
        return trials

    def _add_rows(self, who: dict[str, str], trials: Cut, seconds: float) -> None:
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

    def finish(self) -> dict[str, Any]:
        """Check that the trials can be trained on, and return their description."""
        self._check_subjects()
        self._drop_empty_values()
        self._check_classes()
        refuse_duplicates(self.sketches, self.names)
        return {
            "table": {column: [row[column] for row in self.rows] for column in self.rows[0]},
            "classes": self.classes,
            "channels": self.epocher.channels,
            "sfreq": self.epocher.sfreq,
            "frame": asdict(self.epocher.frame),
            "eog_channels": self.epocher.eog_channels,
            "lookalikes": sorted(self.epocher.lookalikes),
            "dropped": [
                {**dict(zip(_DROP_COLUMNS, key, strict=True)), "count": count}
                for key, count in self.dropped.items()
            ],
            "notes": [*self.cutting_notes(), *self._unused(), *self.on_reading.notes()],
            "fingerprints": self.recording_digests,
            "cleaning": self.cleaning,
        }

    def cutting_notes(self) -> list[str]:
        """Return what the user should know about how the trials were chosen and cut."""
        notes = [*self.catalog_notes, *self.on_cutting.notes()]
        if unseen := self.sought - self.markers:
            notes.append(f"data.events: No recording has the marker {listed(sorted(unseen))}.")
        return notes

    def _unused(self) -> list[str]:
        """Sum up what the recordings hold besides the trials."""
        parts = [f"{shortened(i['what'])} ({i['reason']})" for i in self.on_reading.ignored()]
        if self.data.events and (others := sorted(self.markers - self.sought)):
            parts.insert(0, f"marker {listed(others, 8)} (in no class)")
        more = f"; {len(parts) - _MOST_UNUSED} more" if len(parts) > _MOST_UNUSED else ""
        return [f"Not used: {'; '.join(parts[:_MOST_UNUSED])}{more}."] if parts else []

    def _check_subjects(self) -> None:
        where = self.data.path or f"data.source={self.data.source}"
        found = list(dict.fromkeys(self.subjects))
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
                counts = tally(+reasons)
                raise WindowError(
                    f"Class '{name}' has no trials left: all were dropped ({counts}). "
                    "Change data.window or data.reject, or leave the class out."
                )
            raise EegdlError(
                f"Class '{name}' has no trials in the chosen recordings, whose markers are: "
                f"{listed(sorted(self.markers), 30) or 'none'}. "
                "Correct data.classes, data.events or data.runs."
            )
