"""Open every recording at a path, and settle what the files leave open."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from eegdl.data.folders.guessing.patterns import guess_pattern
from eegdl.data.folders.listing import Found, LeftOut, Listed, walk
from eegdl.data.folders.participants import participant_tables
from eegdl.data.folders.spelling import loose, respelled
from eegdl.data.folders.strays import without_path
from eegdl.data.readers import NotARecordingError
from eegdl.data.readers.options import SettingNeededError
from eegdl.data.readers.units import BELIEVABLE, MICROVOLTS, TYPICAL, within
from eegdl.data.recording import Recording
from eegdl.data.sources.files import find, is_wanted, markers_of, named, read_file
from eegdl.data.trials.roster import Roster
from eegdl.errors import EegdlError, enough_memory, listed
from eegdl.schema import DataConfig
from eegdl.schema.questions import QuestionError
from eegdl.text.tables import column_key
from eegdl.workflows.inspection.classes import choose_markers
from eegdl.workflows.inspection.outline import Outline, copies, marker_counts

Result = TypeVar("Result")

_TARGETS = ("label", "class", "diagnosis", "dx", "group", "condition", "status")
_NO_RATE = "The files state no rate. Run `eegdl inspect` again with data.sfreq, in Hz."
_UNSELECTED = LeftOut("not among data.subjects, data.sessions and data.runs")


class Survey:
    """What a path holds, counted as training counts it.

    Attributes:
        given: The user's settings.
        assumed: The ``data`` keys that had to be guessed, with their values.
        questions: Those among them that only the user can settle, each with the question.
        found: The files that are used, and those that are left out.
        read: The recordings of each file that could be read.
        outlines: The selected recordings, under their final names.
        failures: The files that could not be read.
        copies: The files that repeat another, each with that one.
    """

    def __init__(self, given: DataConfig) -> None:
        self.given = given
        self.assumed: dict[str, Any] = {}
        self.questions: dict[str, str] = {}
        self.problems: list[str] = []
        self.failures: dict[Path, EegdlError] = {}
        self.read: dict[Path, list[Outline]] = {}
        self._settings: dict[Path, DataConfig] = {}
        self._doubts: dict[str, str] = {}
        self._without_unit: set[Path] = set()
        self.found = self._find()
        self._read_all()
        self._settle_task()
        self._settle_unit()
        self._settle_names()
        self.outlines = self._select()
        self.copies = copies(self.outlines)
        self._merge_spellings()
        self.problems[:0] = [
            f"{doubt} Shown here with data.{key}={self.assumed[key]}."
            for key, doubt in self._doubts.items()
            if key in self.assumed and key != "unit"
        ]

    @property
    def data(self) -> DataConfig:
        """The user's settings with the guesses."""
        return self.given.replace(**self.assumed)

    @property
    def knows_subjects(self) -> bool:
        """Whether it is known whose each recording is."""
        listed_by_name = all(item.subject for item in self.found.items)
        own = (o.recording.details["names_subject"] for own in self.read.values() for o in own)
        return listed_by_name or len(self.read) == 1 or self.found.layout != "folder" or all(own)

    def read_again(self, item: Listed) -> list[Recording]:
        """Return a file's recordings with their samples, read as they were for the outlines."""
        return read_file(item, self._settings[item.path])

    def _attempt(self, step: Callable[[DataConfig], Result], path: Path) -> Result:
        """Run a step, filling in a guess for each setting that it turns out to need."""
        data = self.given
        while True:
            try:
                return step(data)
            except SettingNeededError as error:
                if getattr(data, error.key, None) is not None:
                    raise
                self._doubts.setdefault(error.key, str(error))
                if error.key == "sfreq":
                    self.questions["sfreq"] = _NO_RATE
                elif error.key == "unit":
                    self._without_unit.add(path)
                data = data.replace(**{error.key: self.assumed.setdefault(error.key, error.guess)})
            except QuestionError as error:
                question = error.questions[0]
                first = question.answers[0].settings if question.answers else {}
                if all(getattr(data, key, None) is not None for key in first):
                    raise
                self._doubts.setdefault(question.key, str(question))
                self.questions.setdefault(question.key, str(question))
                data = data.replace(**{k: self.assumed.setdefault(k, v) for k, v in first.items()})

    def _find(self) -> Found:
        """List the files. A target that needs the subjects waits until the pattern is guessed."""
        try:
            return self._attempt(find, Path())
        except EegdlError:
            if not getattr(self.given, "target", None):
                raise
            found = self._attempt(lambda data: find(data.replace(target=None)), Path())
            if found.layout != "folder" or len(found.items) < 2:
                raise
            return found

    def _read_all(self) -> None:
        for item in self.found.items:
            if is_wanted(item, self.given) and item.path not in self.read:
                self._read(item)
        if not self.read and self.failures:
            raise next(iter(self.failures.values()))

    def _has_cues(self, items: list[Listed]) -> bool:
        outlines = [outline for item in items for outline in self.read.get(item.path, ())]
        is_named = marker_counts(outlines).keys() & markers_of(self.given).keys()
        return bool(is_named or choose_markers(outlines, strict=True))

    def _settle_task(self) -> None:
        """BIDS: without cues in the first task, take another, or tell the tasks apart."""
        several = "task" in self.assumed or len(getattr(self.given, "task", None) or ()) > 1
        is_open = several and self.found.layout == "BIDS" and not getattr(self.given, "target", "")
        if not is_open or self._has_cues(self.found.items):
            return
        if "task" in self.assumed and self._usual_target():
            return
        everything = find(self.given.replace(target="task"))
        tasks = dict.fromkeys(item.label for item in everything.items)
        self.found = everything
        self._read_all()
        cued = [t for t in tasks if self._has_cues([i for i in everything.items if i.label == t])]
        self.assumed.pop("task", None)
        self._assume(**{"task": str(cued[0])} if cued else {"target": "task"})
        paths = {item.path for item in self.found.items}
        self.read = {path: own for path, own in self.read.items() if path in paths}
        self.failures = {path: e for path, e in self.failures.items() if path in paths}

    def _read(self, item: Listed, **settings: object) -> None:
        def read(data: DataConfig) -> list[Recording]:
            self._settings[item.path] = data.replace(**settings)
            return self.read_again(item)

        try:
            with enough_memory(item.path, "Split it into shorter files."):
                recordings = self._attempt(read, item.path)
        except EegdlError as error:
            self.failures[item.path] = error
        else:
            self.read[item.path] = [Outline.of(item.path, recording) for recording in recordings]

    def _settle_unit(self) -> None:
        """Where a file's unit is open or unlike the others', take the one that fits most files."""
        units = {path: own[0].unit for path, own in self.read.items() if own[0].unit in MICROVOLTS}
        unsure = self._without_unit & units.keys()
        self.assumed.pop("unit", None)
        if getattr(self.given, "unit", None) or not (unsure or len(set(units.values())) > 1):
            return
        stored = {p: self.read[p][0].amplitude / MICROVOLTS[unit] for p, unit in units.items()}

        def fits(unit: str, limits: tuple[float, float]) -> set[Path]:
            sizes = ((path, size * MICROVOLTS[unit]) for path, size in stored.items())
            return {p for p, size in sizes if math.isnan(size) or within(size, limits)}

        sure = Counter(unit for path, unit in units.items() if path not in unsure)
        ranked = sure or Counter(units.values())
        best = max(ranked, key=lambda unit: (len(fits(unit, TYPICAL)), ranked[unit]))
        if not units.keys() - unsure <= fits(best, BELIEVABLE):
            for path in unsure:  # The files do differ in unit, so no one setting reads them all.
                del self.read[path]
                self.failures[path] = EegdlError(
                    f"{path} has an amplitude that fits EEG in no unit, and the other files differ "
                    "in unit. Inspect it alone, and save it in microvolts."
                )
            return
        self.assumed["unit"] = best
        doubted = [p for p in units if p in unsure or units[p] != best]
        self.problems.append(
            f"{listed(map(self.found.name_of, doubted), 2)}: The amplitude does not settle the "
            f"unit. Read with data.unit={best}, which fits "
            f"{'the other files' if len(doubted) < len(units) else 'best'}; check it."
        )
        for item in (item for item in self.found.items if item.path in doubted):
            self._read(item, unit=best)

    def _settle_names(self) -> None:
        """Take subjects from the files' names; without cues, take labels from them or a table."""
        needs_label = not (
            any(i.label for i in self.found.items) or self._has_cues(self.found.items)
        )
        if needs_label and any(item.group for item in self.found.items):
            self._assume(target="group")
            return
        asked = getattr(self.given, "target", None)
        target = asked or (self._usual_target() if needs_label else None)
        if not self.knows_subjects or self._is_bids_in_folders():
            self._guess_pattern(needs_label and not asked, target)
        if target and not any(item.label for item in self.found.items):
            self._assume(target=target)

    def _is_bids_in_folders(self) -> bool:
        """Whether files with BIDS names are sorted into folders that BIDS does not know."""
        above = {self.found.name_of(path).partition("sub-")[0] for path in self.read}
        return self.found.layout == "BIDS" and len(above) > 1

    def _guess_pattern(self, needs_label: bool, target: str | None) -> None:
        guess = guess_pattern([self.found.name_of(path) for path in self.read], needs_label)
        if guess is None:
            self.problems.append(
                "The file names follow no one pattern, so the subjects are unknown and the starter "
                "uses one file. Set data.pattern, or list the files in a manifest."
            )
            return
        self._assume(**guess.settings)
        if len(guess.readings) > 1:
            self.questions["pattern"] = guess.explained()
            self.problems.append(f"{guess.explained()} Shown here with the first.")
        elif guess.doubt and not target:
            self.problems.append(guess.explained())

    def _assume(self, **settings: str) -> None:
        try:
            self.found = find(self.data.replace(**settings))
        except EegdlError as error:
            if getattr(self.given, "target", None):
                raise  # Without the user's target, there is nothing to propose.
            self.problems.append(str(error))
        else:
            self.assumed |= settings

    def _usual_target(self) -> str | None:
        """Find a column that is named like labels, in the manifest or a table of participants."""
        is_folder = Path(self.given.path or "").is_dir()
        files = walk(self.found.folder)[0] if is_folder else self.found.tables
        try:
            tables = participant_tables(replace(self.found, tables=[]), files)
        except EegdlError as error:
            self.problems.append(str(error))
            return None
        columns = {column_key(name): name for table in tables for name in table.header}
        return next((columns[key] for key in _TARGETS if key in columns), None)

    def _select(self) -> list[Outline]:
        """Name the recordings that are used, and give the other files their reason."""
        roster, outlines = Roster(self.given), []
        for item in self.found.items:
            own = self.read.get(item.path, [])
            recordings = map(roster.admit, named(item, [outline.recording for outline in own]))
            outlines += [
                replace(outline, recording=recording, label=item.label)
                for outline, recording in zip(own, recordings, strict=True)
                if recording
            ]
        if not outlines:
            raise EegdlError(
                f"No recording in {self.given.path} fits data.subjects, data.sessions and "
                "data.runs. Remove them."
            )
        for path, error in self.failures.items():
            matters = not isinstance(error, NotARecordingError) or self.found.layout == "manifest"
            self.found.leave_out({path}, LeftOut(without_path(error, path), matters))
        unselected = {item.path for item in self.found.items} - {o.path for o in outlines}
        self.found.leave_out(unselected, _UNSELECTED)
        return outlines

    def _merge_spellings(self) -> None:
        """Spell each marker and label one way: as the user does, else as most do."""
        wanted = markers_of(self.given)
        continuous = [o for o in self.outlines if not o.span]
        counts = marker_counts(continuous)
        usual = {loose(name): name for name, _ in reversed(counts.most_common())}
        # One format's `Comment/left` is another's `left`, so the short form stands for both.
        taken = {*map(loose, wanted), *(k for k in usual if "/" in k and k.split("/")[-1] in usual)}
        names = [*wanted, *(name for key, name in usual.items() if key not in taken)]
        labels = {loose(o.label): o.label for o in reversed(self.outlines) if o.label}
        for index, outline in enumerate(self.outlines):
            own = wanted if outline.span else names
            recording = respelled(respelled(outline.recording, wanted), own)
            label = outline.label and labels[loose(outline.label)]
            self.outlines[index] = replace(outline, recording=recording, label=label)
        if merged := [n for n in counts if n not in wanted and usual[loose(n)] != n]:
            pairs = listed(f"{name} as {usual[loose(name)]}" for name in merged)
            self.problems.append(f"Markers that differ only in spelling count as one: {pairs}.")
