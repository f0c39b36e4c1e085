"""Any MOABB dataset with discrete events, read by MOABB's own loader."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from glob import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any

from eegdl.data.readers import ReadOptions, from_mne
from eegdl.data.recording import Event, Recording
from eegdl.data.sources.base import Catalog, Entry
from eegdl.data.sources.download import DownloadError, is_offline
from eegdl.data.sources.moabb_access import (
    dataset_named,
    private_mne_settings,
    subject_files,
    subject_raws,
)
from eegdl.data.sources.public import choose, choose_classes, data_root
from eegdl.errors import EegdlError
from eegdl.notices import notice
from eegdl.schema import DataConfig, Section
from eegdl.schema.base import canonical_id, is_plain_number
from eegdl.schema.questions import QuestionError

DEFAULTS = {"data": {"normalize": "trial"}}

_PARADIGMS = {"p300": "evoked", "cvep": "evoked", "ssvep": "ssvep", "rstate": "state"}
_IMAGERY_MARKED_AT_CUE = ("Nieto2022", "Yang2025")


class Options(Section):
    """The keys of ``data.source=moabb``."""

    dataset: str | None = None
    """The name of a class in `moabb.datasets`, such as `BNCI2014_002`."""
    dataset_args: dict[str, Any] | None = None
    """Arguments of that class, such as `{accept: true}` where a licence has to be accepted."""


def defaults(data: DataConfig) -> dict[str, dict[str, object]]:
    """Return the settings that depend on the dataset: its own trial window."""
    with _moabb(data):
        return {"data": {"window": list(_window(_dataset(data)))}}


def experiment(data: DataConfig) -> dict[str, object]:
    """Return the dataset's paradigm, and the flicker of the classes that are named by a number."""
    if not data.options(Options).dataset:
        return {}
    with _moabb(data):
        dataset = _dataset(data)
    if dataset.paradigm not in _PARADIGMS:
        return {}
    known: dict[str, object] = {"data.paradigm": _PARADIGMS[dataset.paradigm]}
    classes = class_names(data)
    flickers = {name: float(name) for name in classes if is_plain_number(name) and float(name) > 0}
    if dataset.paradigm == "ssvep" and not data.frequencies:
        # Classes without frequencies of their own differ in the spatial pattern of one flicker.
        known |= {"data.frequencies": flickers} if flickers else {"data.paradigm": "state"}
    return known


def cue_delay(data: DataConfig) -> float:
    """Return the seconds by which time 0, the start of the dataset's interval, follows the cue.

    A stimulus begins at its marker. In motor imagery the marker may open the trial instead, and
    the interval then starts at the cue.
    """
    with _moabb(data):
        dataset = _dataset(data)
    name = type(dataset).__name__
    is_marked_at_cue = dataset.paradigm != "imagery" or name in _IMAGERY_MARKED_AT_CUE
    return max(float(dataset.interval[0]), 0.0) if is_marked_at_cue else 0.0


def class_names(data: DataConfig) -> tuple[str, ...]:
    """Return ``data.classes``, or else all the dataset's events."""
    with _moabb(data):
        dataset = _dataset(data)
    return choose_classes(data, list(dataset.event_id), f"MOABB's {type(dataset).__name__}")


def catalog(data: DataConfig) -> Catalog:
    """List the chosen subjects, one entry each. MOABB downloads what is missing."""
    with _moabb(data):
        dataset = _dataset(data)
        title = f"MOABB's {type(dataset).__name__}"
        classes = choose_classes(data, list(dataset.event_id), title)
        known = {canonical_id(subject): subject for subject in dataset.subject_list}
        subjects = [known[name] for name in choose("subjects", data.subjects, list(known), title)]
        paths = _fetch(dataset, subjects, data)
    start, stop = _window(dataset)
    if data.window[1] > stop:
        notice(f"data.window reaches past the trials of {title}, which span [{start:g}, {stop:g}].")
    identity = [version("moabb"), type(dataset).__name__, data.options(Options).dataset_args]
    entries = (
        Entry(
            read=partial(_read, data, subject),
            files=_with_sidecars(paths[subject]),
            key=[*identity, subject, _folder_contents(paths[subject])],
            markers={name: name for name in classes},
        )
        for subject in subjects
    )
    return Catalog(tuple(entries), classes)


def entry(path: Path, data: DataConfig) -> Entry | None:
    """Return None: MOABB reads whole subjects, never one loose file."""
    return None


def _moabb(data: DataConfig) -> AbstractContextManager[None]:
    return private_mne_settings(data_root(data), only_root=data.path is not None)


def _dataset(data: DataConfig) -> Any:
    options = data.options(Options)
    if not options.dataset:
        raise EegdlError(
            "data.source=moabb needs data.dataset, the name of a class in moabb.datasets, "
            "such as data.dataset=BNCI2014_002."
        )
    dataset = dataset_named(options.dataset, options.dataset_args or {})
    if len(dataset.event_id) < 2:
        raise EegdlError(
            f"MOABB's {options.dataset} has fewer than two kinds of event, so there is nothing "
            "to classify. Choose a dataset with discrete events."
        )
    return dataset


def _window(dataset: Any) -> tuple[float, float]:
    """Return MOABB's interval in seconds from time 0.

    A positive start is the delay from the marker to time 0; a negative one is a baseline.
    """
    start, stop = map(float, dataset.interval)
    return min(start, 0.0), round(stop - max(start, 0.0), 9)


def _fetch(dataset: Any, subjects: list[Any], data: DataConfig) -> dict[Any, list[Path]]:
    """Return each subject's paths. Offline, the message covers every subject that is missing."""
    paths, problems = {}, []
    for subject in subjects:
        try:
            paths[subject] = subject_files(dataset, subject)
        except DownloadError as error:
            problems.append(f"subject {subject}: {error}")
            if not is_offline():
                break
    if problems:
        raise _unavailable(dataset, problems, data)
    return paths


def _unavailable(dataset: Any, problems: list[str], data: DataConfig) -> EegdlError:
    more = f"\n  and {len(problems) - 20} more subjects" if len(problems) > 20 else ""
    return EegdlError(
        f"MOABB cannot load {type(dataset).__name__} from {data_root(data)}. Run this once with a "
        "connection, set data.path to a copy of MOABB's data folder, or narrow data.subjects."
        + "".join(f"\n  {problem}" for problem in problems[:20])
        + more
    )


def _with_sidecars(paths: list[Path]) -> tuple[Path, ...]:
    """Return the files among ``paths``, with those that differ from them in suffix alone."""
    files = {path for path in paths if path.is_file()}
    beside = {other for path in files for other in path.parent.glob(f"{escape(path.stem)}.*")}
    return tuple(sorted(files | set(filter(Path.is_file, beside))))


def _folder_contents(paths: list[Path]) -> list[tuple[str, int]]:
    """Return names and sizes. A folder may hold the whole dataset: too much to hash a subject."""
    return sorted(
        (file.relative_to(folder).as_posix(), file.stat().st_size)
        for folder in filter(Path.is_dir, paths)
        for file in filter(Path.is_file, folder.rglob("*"))
    )


def _read(data: DataConfig, subject: object) -> list[Recording]:
    with _moabb(data):
        dataset = _dataset(data)
        try:
            sessions = subject_raws(dataset, subject)
        except DownloadError as error:
            raise _unavailable(dataset, [f"subject {subject}: {error}"], data) from error
        return [
            _recording(dataset, raw, *map(canonical_id, (subject, session, run)))
            for session, runs in sessions.items()
            for run, raw in runs.items()
        ]


def _recording(dataset: Any, raw: Any, subject: str, session: str, run: str) -> Recording:
    name = f"{type(dataset).__name__} subject {subject}, session {session}, run {run}"
    # MOABB has turned the stimulus channels into annotations already.
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    raw.drop_channels([channel for channel, kind in kinds if kind == "stim"])
    try:
        recording = from_mne(raw, name)
    except QuestionError:  # The amplitude leaves the unit open.
        recording = from_mne(raw, name, ReadOptions(unit=float(dataset.unit_factor)))
    events = tuple(
        Event(_cue(trial, dataset, raw), str(trial["description"]))
        for trial in raw.annotations
        if trial["description"] in dataset.event_id
    )
    return replace(recording, events=events, subject=subject, session=session, run=run)


def _cue(trial: Mapping[str, Any], dataset: Any, raw: Any) -> float:
    """Return the time of the cue in a trial that MOABB annotated over its whole interval."""
    start, stop = dataset.interval
    sfreq, onset = raw.info["sfreq"], trial["onset"] - raw.first_time
    if onset <= 0 and start < 0:
        # MNE shortens an annotation that begins before the recording does; its end stays true.
        onset = trial["duration"] - (stop - start)
    return float(round(onset * sfreq) - int(min(start, 0) * sfreq)) / sfreq
