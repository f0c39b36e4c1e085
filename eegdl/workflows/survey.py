"""Open every recording at a path, and keep a small summary of each."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from eegdl.data.folders.discover import discover
from eegdl.data.folders.listing import Listed
from eegdl.data.folders.pattern import guess_pattern
from eegdl.data.readers.options import SettingNeededError
from eegdl.data.recording import Recording
from eegdl.data.sources.files import Options, is_wanted, read_listed
from eegdl.errors import EegdlError, listed
from eegdl.schema import DataConfig
from eegdl.schema.base import canonical_id

Result = TypeVar("Result")


@dataclass(frozen=True)
class Summary:
    """A recording without its samples."""

    path: Path
    recording: Recording
    seconds: float
    fingerprint: str
    label: str | None

    @property
    def markers(self) -> Counter[str]:
        """How often each marker occurs."""
        return Counter(event.name for event in self.recording.events)


@dataclass
class Survey:
    """What a path holds. `assumed` has the settings that had to be guessed."""

    root: Path
    options: Options
    layout: str = "file"
    summaries: list[Summary] = field(default_factory=list)
    failures: dict[Listed, EegdlError] = field(default_factory=dict)
    assumed: dict[str, Any] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)

    def attempt(self, step: Callable[[Options], Result]) -> Result:
        """Run a step, filling in a guess for each setting that it turns out to need."""
        options = self.options
        while True:
            try:
                return step(options)
            except SettingNeededError as error:
                if getattr(options, error.key) is not None:
                    raise
                if error.key not in self.assumed:
                    self.problems.append(f"{error} Shown here with data.{error.key}={error.guess}.")
                guess = self.assumed.setdefault(error.key, error.guess)
                options = Options.model_validate({**options.model_dump(), error.key: guess})


def survey(root: Path, data: DataConfig) -> Survey:
    """Read all that `data` selects. A file that fails is a problem, unless all of them fail."""
    result = Survey(root, data.options(Options))
    found = result.attempt(lambda options: discover(root, options.pattern, options.task))
    result.layout = found.layout
    if found.unmatched:
        names = listed((path.name for path in found.unmatched), 3)
        result.problems.append(f"{len(found.unmatched)} file(s) do not fit data.pattern: {names}.")
    for item in found.items:
        if is_wanted(item, data):
            _read(result, item)
    if found.layout == "folder" and len(result.summaries) > 1:
        _name_by_guess(result)
    result.summaries = [
        summary
        for summary in result.summaries
        if data.selects(summary.recording.subject, summary.recording.session, summary.recording.run)
    ]
    if not result.summaries:
        raise next(iter(result.failures.values()), None) or EegdlError(
            f"No recording in {root} fits data.subjects, data.sessions and data.runs. Remove them."
        )
    result.problems += [str(error) for error in result.failures.values()]
    return result


def _read(result: Survey, item: Listed) -> None:
    try:
        recordings = result.attempt(lambda options: read_listed(item, options.for_reading()))
    except EegdlError as error:
        result.failures[item] = error
        return
    for recording in recordings:
        hollow = replace(recording, signal=np.empty((len(recording.channels), 0)), eog=None)
        result.summaries.append(
            Summary(item.path, hollow, recording.duration, recording.fingerprint, item.label)
        )


def _name_by_guess(result: Survey) -> None:
    """Give the files of a plain folder their subjects, from a pattern that their names suggest."""
    summaries = result.summaries
    if all(summary.recording.details["names_subject"] for summary in summaries):
        result.layout = "ready-cut trials"
        return
    names = sorted({summary.path.relative_to(result.root).as_posix() for summary in summaries})
    pattern = guess_pattern(names, labelled=not any(summary.markers for summary in summaries))
    items = {item.path: item for item in discover(result.root, pattern, None).items}
    if pattern is None or any(summary.path not in items for summary in summaries):
        result.problems.append(
            "The file names follow no one pattern, so the subjects are unknown and the starter "
            "uses one file. Set data.pattern, or list the files in a manifest."
        )
        return
    result.layout, result.assumed["pattern"] = "pattern", pattern
    result.failures = {items.get(item.path, item): e for item, e in result.failures.items()}
    for index, summary in enumerate(summaries):
        item = items[summary.path]
        subject, session, run = (
            canonical_id(n or 1) for n in (item.subject, item.session, item.run)
        )
        named = replace(summary.recording, subject=subject, session=session, run=run)
        summaries[index] = replace(summary, recording=named, label=item.label)
