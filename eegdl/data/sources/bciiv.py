"""What BCI Competition IV 2a and 2b share: finding each session in whichever form is on disk."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from eegdl.data.recording import Recording
from eegdl.data.sources.base import Catalog, Entry
from eegdl.data.sources.bciiv_forms import (
    SFREQ,
    UNLABELLED,
    Block,
    Protocol,
    mat_kind,
    read_bnci,
    read_gdf,
)
from eegdl.data.sources.download import DownloadError, require_online
from eegdl.data.sources.public import choose, choose_classes, data_root, find_files, missing_files
from eegdl.errors import EegdlError
from eegdl.notices import notice
from eegdl.schema import DataConfig, Section

_SUBJECTS = tuple(str(number) for number in range(1, 10))
_EOG = ("EOG1", "EOG2", "EOG3")
_COMPETITION = "https://www.bbci.de/competition/iv/"


class Options(Section):
    """The keys of ``data.source=bciiv2a`` and ``bciiv2b``."""

    keep_flagged: bool = False
    """Keep the trials that the dataset flags as artefacts, as MOABB does."""


@dataclass(frozen=True)
class _Held:
    """A file on disk, and the sessions of one subject that it holds."""

    path: Path
    subject: str
    sessions: tuple[str, ...]
    labels: Path | None = None

    @property
    def is_gdf(self) -> bool:
        return self.path.suffix.lower() == ".gdf"


def defaults_of(protocol: Protocol) -> dict[str, dict[str, object]]:
    """Return a dataset's default settings. Nine subjects are too few for ten folds."""
    return {
        "data": {"classes": list(protocol.classes), "window": [0.0, 3.0], "normalize": "trial"},
        "split": {"scheme": "leave_one_subject_out"},
    }


def catalog(protocol: Protocol, data: DataConfig) -> Catalog:
    """List the files of the chosen sessions. MOABB downloads those that are in neither form."""
    classes = choose_classes(data, protocol.classes, protocol.title)
    sessions = choose("sessions", data.sessions, protocol.sessions, protocol.title)
    subjects = choose("subjects", data.subjects, _SUBJECTS, protocol.title)
    wanted = [(subject, session) for subject in subjects for session in sessions]
    root = data_root(data, "BNCI")
    held = _locate(protocol, root, wanted)
    if missing := [key for key in wanted if key not in held]:
        _download(protocol, root, missing)
        held = _locate(protocol, root, wanted)
    files = dict.fromkeys(held[key] for key in wanted)
    entries = (_entry(protocol, file, data, strict=True) for file in files)
    return Catalog(tuple(entries), classes)


def entry(protocol: Protocol, path: Path, data: DataConfig) -> Entry | None:
    """Describe one file of either form. Labels are sought in its folder and those around it.

    Args:
        protocol: The dataset, 2a or 2b.
        path: The file.
        data: The settings that choose the classes and whether flagged trials are kept.

    Returns:
        None if no file of the dataset has this name.
    """
    for subject in _SUBJECTS:
        for session in protocol.sessions:
            gdf, labels, bnci = _names(protocol, subject, session)
            if path.name.lower() == gdf.lower():
                folder = path.absolute().parent
                nearby = [folder / labels, *folder.glob(f"*/{labels}")]
                nearby += folder.parent.glob(f"*/{labels}")
                found = _label_file(path, list(filter(os.path.isfile, nearby)))
                return _entry(protocol, _Held(path, subject, (session,), found), data, strict=False)
            if path.name.lower() == bnci.lower():
                if mat_kind(path) != "data":
                    raise EegdlError(f"{path} holds labels and no signal. Name {gdf} instead.")
                held = _Held(path, subject, _sessions_filed_with(protocol, session))
                return _entry(protocol, held, data, strict=False)
    return None


def _names(protocol: Protocol, subject: str, session: str) -> tuple[str, str, str]:
    """Return the names of a session's GDF file, its label file and its BNCI file."""
    prefix = f"{protocol.letter}{int(subject):02d}"
    return f"{prefix}{session}.gdf", f"{prefix}{session}.mat", f"{prefix}{session[-1]}.mat"


def _sessions_filed_with(protocol: Protocol, session: str) -> tuple[str, ...]:
    return tuple(other for other in protocol.sessions if other[-1] == session[-1])


def _locate(
    protocol: Protocol, root: Path, wanted: list[tuple[str, str]]
) -> dict[tuple[str, str], _Held]:
    """Return the file that holds each subject's session. The BNCI form is preferred."""
    copies = find_files(root, (name for key in wanted for name in _names(protocol, *key)))
    held = {}
    for subject, session in wanted:
        gdf, labels, bnci = _names(protocol, subject, session)
        signals = next((path for path in copies[bnci] if mat_kind(path) == "data"), None)
        if signals is not None:
            held[subject, session] = _Held(
                signals, subject, _sessions_filed_with(protocol, session)
            )
        elif copies[gdf]:
            path = copies[gdf][0]
            file = _Held(path, subject, (session,), _label_file(path, copies[labels]))
            if file.labels is None and session.endswith("E"):
                raise _needs_labels(path)
            held[subject, session] = file
    return held


def _label_file(gdf: Path, candidates: list[Path]) -> Path | None:
    """Return the label file nearest to a GDF file."""
    labels = [path for path in candidates if mat_kind(path) == "classlabel"]
    return max(
        labels, key=lambda path: len(os.path.commonpath([path, gdf.absolute()])), default=None
    )


def _needs_labels(gdf: Path) -> EegdlError:
    return EegdlError(
        f"{gdf} has cues of unknown class, and its label file {gdf.stem}.mat (variable "
        f"'classlabel') is missing. Get the true labels from {_COMPETITION} and put them under "
        "data.path, or leave the evaluation sessions out with data.sessions=T."
    )


def _download(protocol: Protocol, root: Path, missing: list[tuple[str, str]]) -> None:
    from eegdl.data.sources.moabb_access import dataset_named, private_mne_settings, subject_files

    try:
        require_online()
        notice(f"Downloading {protocol.title} through MOABB to {root}.")
        with private_mne_settings(root):
            dataset = dataset_named(protocol.moabb, {})
            for subject in dict.fromkeys(subject for subject, _ in missing):
                subject_files(dataset, int(subject))
        if len(_locate(protocol, root, missing)) < len(missing):
            raise DownloadError("what MOABB fetched is not the BNCI form")
    except DownloadError as error:
        held = _locate(protocol, root, missing)
        names = [_names(protocol, *key) for key in missing if key not in held]
        needed = list(dict.fromkeys(f"{bnci} or {gdf}" for gdf, _, bnci in names))
        remedy = (
            f"Either form will do: the BNCI .mat files of MOABB's {protocol.moabb}, or the GDF "
            f"files and true labels from {_COMPETITION}. data.subjects and data.sessions narrow "
            "the list."
        )
        raise EegdlError(missing_files(protocol.title, needed, root, error, remedy)) from error


def _entry(protocol: Protocol, held: _Held, data: DataConfig, strict: bool) -> Entry:
    keep_flagged = data.options(Options).keep_flagged
    return Entry(
        read=partial(_read, protocol, held, keep_flagged, strict),
        files=(held.path,) if held.labels is None else (held.path, held.labels),
        key=[protocol.title, held.subject, held.sessions, keep_flagged],
        markers={name: name for name in data.classes or protocol.classes},
    )


def _read(protocol: Protocol, held: _Held, keep_flagged: bool, strict: bool) -> Iterator[Recording]:
    """Read a file's recordings. With ``strict``, every cue must have a class."""
    if held.is_gdf:
        blocks = read_gdf(held.path, held.labels, protocol)
    else:
        blocks = read_bnci(held.path, protocol)
    if strict and any(cue.name == UNLABELLED for block in blocks for cue in block.cues):
        raise _needs_labels(held.path)
    count = len(protocol.channels)
    for block, (session, run) in zip(blocks, _places(protocol, held, blocks), strict=True):
        yield Recording(
            signal=block.signal[:count],
            channels=protocol.channels,
            sfreq=SFREQ,
            events=tuple(
                replace(cue, rejected=None) if keep_flagged else cue for cue in block.cues
            ),
            name=str(held.path),
            eog=block.signal[count:],
            eog_channels=_EOG,
            subject=held.subject,
            session=session,
            run=str(run),
        )


def _places(protocol: Protocol, held: _Held, blocks: list[Block]) -> list[tuple[str, int]]:
    """Return the session and run of each block. Only runs with trials are numbered."""
    if protocol.block == "run":
        return [(held.sessions[0], run + 1) for run in range(len(blocks))]
    if len(blocks) != len(held.sessions):
        raise EegdlError(
            f"{held.path} holds {len(blocks)} sessions with trials, and the original holds "
            f"{len(held.sessions)}, so they cannot be told apart. Replace it with the original."
        )
    return [(session, 1) for session in held.sessions]
