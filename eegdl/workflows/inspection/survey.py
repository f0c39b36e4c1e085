"""Opening every recording at a path, under the user's settings and the ones found so far."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from eegdl.data.folders.discover import without_path
from eegdl.data.folders.listing import Found, Layout, LeftOut, Listed
from eegdl.data.folders.spelling import loose, respelled
from eegdl.data.readers import NotARecordingError
from eegdl.data.readers.units import BELIEVABLE, MICROVOLTS, TYPICAL, within
from eegdl.data.recording import Recording
from eegdl.data.sources.files import find, is_wanted, markers_of, named, read_file, read_options
from eegdl.data.trials.store import Roster
from eegdl.errors import EegdlError, enough_memory, listed
from eegdl.schema import DataConfig
from eegdl.schema.questions import Answer, Question, QuestionError
from eegdl.workflows.inspection.outline import Outline, marker_counts

Settings = dict[str, Any]
"""``data`` keys without their prefix, with plain values."""
Memory = dict[str, list[Outline] | EegdlError]
"""What came of opening each file with each set of options, so that none is opened twice."""

_UNSELECTED = LeftOut("not among data.subjects, data.sessions and data.runs")


class Survey:
    """What a path holds, counted as training counts it.

    Attributes:
        given: The user's settings.
        assumed: The settings that a convention or the data leave no doubt about.
        questions: What only the user can settle, by key.
        provisional: The first answers to those, under which the rest of the folder is shown.
        found: The files that are used, and those that are left out.
        read: The recordings of each file that could be read.
        outlines: The selected recordings, under their final names.
        failures: The files that could not be read.
        excluded: The recordings that the starter leaves out, by their first file.
        problems: What the user should know of these choices.
        reading_problems: The same of units and spellings, which each ``load`` finds afresh.
        target_error: Why ``data.target`` labels nothing, as long as the people are not settled.
    """

    def __init__(self, given: DataConfig, memory: Memory) -> None:
        self.given = given
        self.assumed: Settings = {}
        self.questions: dict[str, Question] = {}
        self.provisional: Settings = {}
        self.found = Found(Layout.FOLDER, Path(), [])
        self.read: dict[Path, list[Outline]] = {}
        self.outlines: list[Outline] = []
        self.failures: dict[Path, EegdlError] = {}
        self.excluded: set[Path] = set()
        self.problems: list[str] = []
        self.reading_problems: list[str] = []
        self.target_error: EegdlError | None = None
        self.items: dict[Path, Listed] = {}
        """Every listed recording by its first file, those that could not be read too."""
        self._memory = memory
        self._reading = given
        self._units: dict[Path, str] = {}

    @property
    def data(self) -> DataConfig:
        """The user's settings with the assumed and the provisional ones."""
        return self.given.replace(**self.assumed | self.provisional)

    @property
    def usable(self) -> list[Outline]:
        """The recordings that the starter trains on."""
        return [outline for outline in self.outlines if outline.path not in self.excluded]

    @property
    def knows_people(self) -> bool:
        """Whether the recordings' subjects are known to be people."""
        people = self.provisional.get("people", self.given.people)
        return people == "known" and "pattern" not in self.questions

    def names_of(self, paths: set[Path]) -> list[str]:
        """Return the names of all files of the recordings that begin with these."""
        items = (item for path, item in self.items.items() if path in paths)
        return [self.found.name_of(path) for item in items for path in item.paths]

    def as_exclusions(self, paths: set[Path]) -> list[str]:
        """Return ``data.exclude`` for these recordings, naming a folder where all of it goes."""
        others = (
            *(self.items.keys() - paths),
            *self.found.tables,
            *self.found.left_out.keys() - paths,
        )
        needed = {folder for path in others for folder in Path(self.found.name_of(path)).parents}
        tops = (
            next(own for own in (*name.parents[-2::-1], name) if own not in needed)
            for name in map(Path, self.names_of(paths))
        )
        return [*dict.fromkeys(top.as_posix() for top in tops)]

    def load(self) -> None:
        """List and read the files under the present settings."""
        self.found = self._find()
        self.items = {item.path: item for item in self.found.items}
        self.read, self.failures, self.reading_problems, self._units = {}, {}, [], {}
        for item in self.found.items:
            if is_wanted(item, self.given):
                self._read(item)
        if not self.read and self.failures:
            raise next(iter(self.failures.values()))
        self._settle_unit()
        self.outlines = self._select()
        self._merge_spellings()

    def assume(self, answer: Answer) -> None:
        """Take an answer that is beyond doubt, and read the folder by it."""
        self.assumed |= answer.settings
        self.load()

    def ask(self, question: Question) -> None:
        """Note a question. Its answers keep what the user has given for the same keys."""
        answers = [Answer(own.meaning, self._with_given(own.settings)) for own in question.answers]
        self.questions.setdefault(question.key, replace(question, answers=answers))

    def ask_and_go_on(self, question: Question) -> None:
        """Note a question, and read the folder by its first answer."""
        self.ask(question)
        self.provisional |= self.questions[question.key].answers[0].settings
        self.load()

    def outlines_of(self, item: Listed) -> list[Outline]:
        """Open one file without making it part of the survey; nothing if it cannot be read."""
        try:
            return self._open(item)
        except EegdlError:
            return []

    def read_again(self, outline: Outline) -> list[Recording]:
        """Return all recordings of an outline's file with their samples, read as before."""
        return read_file(self.items[outline.path], self._settings_for(outline.path))

    def _with_given(self, settings: Mapping[str, Any]) -> Settings:
        merged = dict(settings)
        for key in merged.keys() & {"channel_types", "columns"}:
            merged[key] = {**(getattr(self._reading, key, None) or {}), **merged[key]}
        if "exclude" in merged:
            given = getattr(self.given, "exclude", None) or ()
            merged["exclude"] = [*dict.fromkeys([*given, *merged["exclude"]])]
        return merged

    def _find(self) -> Found:
        """List the files. A target that needs the subjects waits until they are settled."""
        data, self.target_error = self.data, None
        try:
            return find(data)
        except QuestionError:
            raise
        except EegdlError as error:
            if not getattr(data, "target", None):
                raise
            self.target_error = error
            return find(data.replace(target=None))

    def _settings_for(self, path: Path) -> DataConfig:
        unit = self._units.get(path)
        return self._reading.replace(unit=unit) if unit else self._reading

    def _read(self, item: Listed) -> None:
        try:
            self.read[item.path] = self._open(item)
        except EegdlError as error:
            self.read.pop(item.path, None)
            self.failures[item.path] = error

    def _open(self, item: Listed) -> list[Outline]:
        """Read a file, going on with the first answer to each question that it raises."""
        while True:
            data = self._settings_for(item.path)
            key = repr([item.paths, item.event_table, item.channel_table, read_options(data)])
            if key not in self._memory:
                try:
                    with enough_memory(item.path, "Split it into shorter files."):
                        recordings = read_file(item, data)
                    self._memory[key] = [
                        Outline.of(item.path, *own) for own in enumerate(recordings)
                    ]
                except EegdlError as error:
                    self._memory[key] = error.with_traceback(None)  # Its frames hold the signal.
            outcome = self._memory[key]
            if isinstance(outcome, list):
                return outcome
            question = outcome.questions[0] if isinstance(outcome, QuestionError) else None
            if not (question and question.answers):
                raise outcome
            first = self._with_given(question.answers[0].settings)
            if question.key == "unit" and item.path not in self._units:
                self._units[item.path] = first["unit"]  # The other files may settle it.
                continue
            if not _only_adds(first, data):
                raise outcome
            self.ask(question)
            self.provisional |= first
            self._reading = self._reading.replace(**first)

    def _settle_unit(self) -> None:
        """Where a file's unit is open or unlike the others', take the one that fits most files."""
        units = {path: own[0].unit for path, own in self.read.items() if own[0].unit in MICROVOLTS}
        unsure = self._units.keys() & units.keys()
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
        self.reading_problems.append(
            f"{listed(map(self.found.name_of, doubted), 2)}: The amplitude does not settle the "
            f"unit. Read with data.unit={best}, which fits "
            f"{'the other files' if len(doubted) < len(units) else 'best'}; check it."
        )
        for path in doubted:
            self._units[path] = best
            self._read(self.items[path])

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
        for path, error in self.failures.items():
            is_stray = isinstance(error, NotARecordingError)
            matters = not is_stray or self.found.layout is Layout.MANIFEST
            self.found.leave_out({path}, LeftOut(without_path(error, path), matters))
        if outlines:  # Otherwise the names that the user selects by may yet be found.
            self.found.leave_out(self.items.keys() - {o.path for o in outlines}, _UNSELECTED)
        return outlines

    def _merge_spellings(self) -> None:
        """Spell each marker and label one way: as the user does, else as most do."""
        wanted = markers_of(self.data)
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
            self.reading_problems.append(
                f"Markers that differ only in spelling count as one: {pairs}."
            )


def _only_adds(settings: Settings, data: DataConfig) -> bool:
    """Say whether settings say something new, and contradict nothing that ``data`` holds."""
    for key, value in settings.items():
        old = getattr(data, key, None)
        is_extended = isinstance(old, dict) and all(value.get(name) == old[name] for name in old)
        if old not in (None, value) and not is_extended:
            return False
    return data.replace(**settings) != data
