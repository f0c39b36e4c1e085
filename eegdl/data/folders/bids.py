"""BIDS folders: entities from file names, and sidecars by the inheritance principle."""

import re
from dataclasses import replace
from pathlib import Path

from eegdl.data.folders.listing import Listed, is_recording
from eegdl.data.readers import suffix_of
from eegdl.errors import EegdlError, listed, suggest
from eegdl.schema.questions import Answer, Question, QuestionError

_RECORDING = re.compile(r"sub-[^_]+(_[^_]+-[^_]+)*_eeg\.(edf|bdf|vhdr|set|fif|gdf)", re.IGNORECASE)
_NOT_RAW = {"derivatives", "sourcedata", "code", "stimuli"}


def is_bids_recording(path: Path) -> bool:
    """Whether a file is named as BIDS names EEG."""
    return bool(_RECORDING.fullmatch(path.name)) and is_recording(path)


def is_derived(root: Path, path: Path) -> bool:
    """Whether a file lies where BIDS keeps things other than the raw recordings."""
    return bool(_NOT_RAW & set(path.relative_to(root).parts))


def recordings(root: Path, files: list[Path]) -> list[Path]:
    """Return the raw BIDS recordings among the `files` under `root`."""
    return [path for path in files if is_bids_recording(path) and not is_derived(root, path)]


def tasks(paths: list[Path]) -> list[str]:
    """Return the tasks that recordings belong to."""
    return sorted({task for path in paths if (task := task_of(path))})


def task_of(path: Path) -> str | None:
    """Return the task in a recording's name."""
    return _entities(path).get("task") if is_bids_recording(path) else None


def list_bids(root: Path, paths: list[Path], wanted: tuple[str, ...] | None) -> list[Listed]:
    """Describe the recordings of some tasks.

    Args:
        root: The BIDS folder.
        paths: Its raw recordings.
        wanted: The tasks to use. None is a question, unless there is only one.
    """
    known = tasks(paths)
    if wanted is None and len(known) > 1:
        answers = [Answer(f"Only {task}", {"task": task}) for task in known]
        answers.append(Answer("All, with each task as a label", {"target": "task"}))
        text = f"{root} holds the tasks {listed(known)}. Which is to be used?"
        raise QuestionError(Question("task", text, answers))
    for task in wanted or ():
        if task not in known:
            raise EegdlError(f"{root} has no task '{task}' for data.task. {suggest(task, known)}")
    return [identify(path) for path in paths if not wanted or _entities(path).get("task") in wanted]


def identify(path: Path) -> Listed:
    """Read the subject, session and run from a recording's name."""
    entities = _entities(path)
    return Listed(path, entities.get("subject"), entities.get("session"), entities.get("run"))


def with_tables(item: Listed) -> Listed:
    """Add the `events.tsv` and `channels.tsv` that apply to a recording."""
    events, channels = _sidecar(item.path, "events"), _sidecar(item.path, "channels")
    return replace(item, event_table=events, channel_table=channels)


def _entities(path: Path) -> dict[str, str]:
    from mne_bids import get_entities_from_fname

    found = get_entities_from_fname(path.name, on_error="ignore", verbose="error")
    return {key: value for key, value in found.items() if value is not None}


def _sidecar(path: Path, kind: str) -> Path | None:
    """Return the nearest table whose entities are all among the recording's."""
    own = set(path.name[: -len(suffix_of(path))].split("_"))
    for folder in path.parents:
        tables = [
            table
            for table in sorted(folder.glob(f"*{kind}.tsv"))
            if set(table.stem.split("_")) - own == {kind}
        ]
        if tables:
            return max(tables, key=lambda table: table.name.count("_"))
        if folder.name != "eeg" and not folder.name.startswith(("sub-", "ses-")):
            break
    return None
