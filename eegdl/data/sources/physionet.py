"""PhysioNet EEG Motor Movement/Imagery 1.0.0: 109 subjects, 64 channels, 160 Hz."""

import os
import re
from collections.abc import Collection
from dataclasses import replace
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

import numpy as np

from eegdl.data.recording import Recording
from eegdl.data.sources.base import Catalog, Entry
from eegdl.data.sources.download import DownloadError, Remote, download
from eegdl.data.sources.public import (
    as_ranges,
    choose,
    choose_classes,
    data_root,
    find_files,
    missing_files,
)
from eegdl.errors import EegdlError
from eegdl.schema import DataConfig, Section
from eegdl.storage import file_checksum

TITLE = "PhysioNet"
URL = "https://physionet.org/files/eegmmidb/1.0.0/"
SFREQ = 160.0
CLASSES = ("eyes_open", "eyes_closed", "rest", "left_hand", "right_hand", "both_hands", "feet")
DEFAULTS = {"data": {"classes": ["left_hand", "right_hand"], "window": [0.0, 3.0]}}

_SUBJECTS = tuple(str(number) for number in range(1, 110))
_RUNS = tuple(str(number) for number in range(1, 15))
_AT_128_HZ = (88, 92, 100)
_FLAWS = {
    **dict.fromkeys(_AT_128_HZ, "was recorded at 128 Hz"),
    89: "has unreliable labels",
    104: "has irregular trial counts",
}
"""The subjects that are left out unless they are asked for."""
_BASELINES = {1: "eyes_open", 2: "eyes_closed"}
_TASK_RUNS = {"imagined": (4, 6, 8, 10, 12, 14), "executed": (3, 5, 7, 9, 11, 13)}
_ONE_FIST_RUNS = (3, 4, 7, 8, 11, 12)
_FILE_NAME = re.compile(r"S([0-9]{3})R(0[1-9]|1[0-4])\.edf", re.IGNORECASE)
_MNE_LAYOUT = Path("MNE-eegbci-data", "files", "eegmmidb", "1.0.0")


class Options(Section):
    """The keys of ``data.source=physionet``."""

    task: Literal["imagined", "executed"] = "imagined"
    """Use the recordings in which movements were imagined, or those in which they were made."""


def catalog(data: DataConfig) -> Catalog:
    """List the runs that hold the classes, and download those that are not on disk."""
    classes = choose_classes(data, CLASSES, TITLE)
    subjects = [int(name) for name in choose("subjects", data.subjects, _SUBJECTS, TITLE)]
    if data.subjects is None:
        subjects = [subject for subject in subjects if subject not in _FLAWS]
    choose("sessions", data.sessions, ["1"], TITLE)
    runs = _runs(data, classes)
    paths = _locate(data_root(data, "EEGBCI"), subjects, runs)
    entries = []
    for (subject, run), path in paths.items():
        slow_by_design = subject in _AT_128_HZ and data.resample is not None
        rates = (SFREQ, 128.0) if slow_by_design else (SFREQ,)
        entries.append(_entry(path, subject, run, classes, rates))
    return Catalog(tuple(entries), classes)


def entry(path: Path, data: DataConfig) -> Entry | None:
    """Describe a file named like ``S001R04.edf``. Its run says what its markers mean."""
    named = _FILE_NAME.fullmatch(path.name)
    if named is None:
        return None
    return _entry(path, int(named[1]), int(named[2]), data.classes or CLASSES, rates=None)


def _markers(run: int) -> dict[str, str]:
    if run in _BASELINES:
        return {}
    if run in _ONE_FIST_RUNS:
        return {"T0": "rest", "T1": "left_hand", "T2": "right_hand"}
    return {"T0": "rest", "T1": "both_hands", "T2": "feet"}


def _runs_of(name: str, task: str) -> list[int]:
    baselines = [run for run, label in _BASELINES.items() if label == name]
    return baselines or [run for run in _TASK_RUNS[task] if name in _markers(run).values()]


def _runs(data: DataConfig, classes: tuple[str, ...]) -> list[int]:
    """Return the runs to read. Rest comes from the runs of the chosen movements, if any."""
    task = data.options(Options).task
    allowed = {int(name) for name in choose("runs", data.runs, _RUNS, TITLE)}
    runs = {name: allowed.intersection(_runs_of(name, task)) for name in classes}
    for name in classes:
        if not runs[name]:
            raise EegdlError(
                f"Class {name} has no trials in data.runs={as_ranges(data.runs or ())}: with "
                f"data.task={task} it is in run {', '.join(map(str, _runs_of(name, task)))}. "
                "Change data.runs, data.task or data.classes."
            )
    if set(classes) - {"rest", *_BASELINES.values()}:
        runs.pop("rest", None)
    return sorted(set().union(*runs.values()))


def _file_name(subject: int, run: int) -> str:
    return f"S{subject:03d}R{run:02d}.edf"


@cache
def _checksums() -> dict[str, str]:
    """Return the published SHA-256 of each file name, from the list that MNE ships."""
    package = find_spec("mne")
    if package is None or package.origin is None:
        raise EegdlError("PhysioNet needs MNE-Python, which is not installed: pip install mne.")
    text = (Path(package.origin).parent / "data" / "eegbci_checksums.txt").read_text("utf-8")
    return dict(re.findall(r"(S\d+R\d+\.edf)\s+(\w+)", text))


def _locate(root: Path, subjects: list[int], runs: list[int]) -> dict[tuple[int, int], Path]:
    """Return the file of each subject and run. Downloads go where MNE and MOABB find them too."""
    names = {(subject, run): _file_name(subject, run) for subject in subjects for run in runs}
    copies = find_files(root, names.values())
    paths = {
        key: _best(name, copies[name]) if copies[name] else root / _MNE_LAYOUT / name[:4] / name
        for key, name in names.items()
    }
    if not all(copies.values()):
        _download_missing(root, paths)
    return paths


def _best(name: str, copies: list[Path]) -> Path:
    """Among several copies of a file, prefer one that is as published."""
    if len(copies) == 1:
        return copies[0]
    return next((path for path in copies if file_checksum(path) == _checksums()[name]), copies[0])


def _download_missing(root: Path, paths: dict[tuple[int, int], Path]) -> None:
    url = (os.environ.get("EEGDL_PHYSIONET_URL") or URL).rstrip("/")
    remotes = [
        Remote(f"{url}/{path.parent.name}/{path.name}", path, _checksums()[path.name])
        for path in paths.values()
        if not path.is_file()
    ]
    try:
        download(remotes, TITLE)
    except DownloadError as error:
        missing = {key: path.name for key, path in paths.items() if not path.is_file()}
        complete = sorted({subject for subject, _ in paths} - {subject for subject, _ in missing})
        remedy = f"They are published at {URL}."
        if complete:
            on_disk = as_ranges([str(subject) for subject in complete])
            remedy += f" To use only the subjects on disk, set data.subjects={on_disk}."
        message = missing_files(TITLE, list(missing.values()), root, error, remedy)
        raise EegdlError(message) from error


def _entry(
    path: Path, subject: int, run: int, classes: Collection[str], rates: tuple[float, ...] | None
) -> Entry:
    return Entry(
        read=partial(_read, path, subject, run, rates),
        files=(path,),
        key=[subject, run, rates],
        markers={marker: name for marker, name in _markers(run).items() if name in classes},
        label=_BASELINES[run] if _BASELINES.get(run) in classes else None,
    )


def _read(path: Path, subject: int, run: int, rates: tuple[float, ...] | None) -> list[Recording]:
    from eegdl.data.readers import read_recording

    recording = read_recording(path)
    if rates is not None and recording.sfreq not in rates:
        remedy = (
            f"Leave subject {subject} out of data.subjects, or set data.resample=160."
            if subject in _AT_128_HZ
            else "Delete it to have the original downloaded, or use data.source=files."
        )
        raise EegdlError(
            f"{path} has a sampling rate of {recording.sfreq:g} Hz, and PhysioNet's is "
            f"{SFREQ:g} Hz. {remedy}"
        )
    if run in _BASELINES:
        recording = _baseline(recording)
    notes = (*recording.notes, *_notes(path, subject, run))
    return [replace(recording, subject=str(subject), session="1", run=str(run), notes=notes)]


def _baseline(recording: Recording) -> Recording:
    """Drop a baseline run's placeholder marker, and the zeros that fill its last EDF record."""
    live = np.flatnonzero(np.abs(recording.signal).max(axis=0) > 1e-3)
    stop = live[-1] + 1 if len(live) else None
    return replace(recording, signal=recording.signal[:, :stop], events=())


def _notes(path: Path, subject: int, run: int) -> list[str]:
    notes = []
    if file_checksum(path) != _checksums().get(_file_name(subject, run)):
        notes.append(
            "Its checksum differs from PhysioNet's, so it was changed or damaged. It is used as "
            "it is; delete it to have the original downloaded."
        )
    if subject in _FLAWS:
        notes.append(f"Subject {subject} {_FLAWS[subject]}, and is left out by default.")
    return notes
