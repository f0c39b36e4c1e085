"""What the sources of public datasets share: finding their files and choosing from them."""

import json
import os
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from pydantic import TypeAdapter

from eegdl.data.folders.listing import walk_once
from eegdl.errors import EegdlError, listed, suggest
from eegdl.schema import DataConfig
from eegdl.schema.base import Selection, is_plain_number, is_selected, unmatched


def mne_settings() -> dict[str, str]:
    """Return the user's stored MNE configuration, without the seconds that importing MNE takes."""
    home = Path(os.environ.get("_MNE_FAKE_HOME_DIR") or Path.home())
    try:
        stored = json.loads((home / ".mne" / "mne-python.json").read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return stored if isinstance(stored, dict) else {}


def data_root(data: DataConfig, sign: str | None = None) -> Path:
    """Return ``data.path``, or else the folder where MNE and MOABB keep the dataset ``sign``."""
    settings = mne_settings() | dict(os.environ)
    usual = settings.get(f"MNE_DATASETS_{sign}_PATH") or settings.get("MNE_DATA") or "~/mne_data"
    root = Path(data.path or usual).expanduser().absolute()
    if root.exists() and not root.is_dir():
        raise EegdlError(
            f"{root} is a file, and data.source={data.source} reads a folder. Set data.path to the "
            "folder that holds the recordings, and choose among them with data.subjects."
        )
    return root


def find_files(root: Path, names: Iterable[str]) -> dict[str, list[Path]]:
    """Return every copy of each name under ``root``, in any letter case, shallowest first.

    Links to folders are followed, and each folder is visited once.
    """
    wanted = {name.lower(): name for name in names}
    found: dict[str, list[Path]] = {name: [] for name in wanted.values()}
    for folder, _, files in walk_once(root):
        for file in files:
            if file.lower() in wanted and Path(folder, file).is_file():
                found[wanted[file.lower()]].append(Path(folder, file))
    return {name: sorted(paths, key=lambda path: len(path.parts)) for name, paths in found.items()}


def choose(
    key: str, selection: tuple[str, ...] | None, known: Sequence[str], title: str
) -> list[str]:
    """Return the subjects, sessions or runs that the user selected, in the dataset's order.

    Args:
        key: ``subjects``, ``sessions`` or ``runs``.
        selection: The value of that key; None selects all.
        known: The names that the dataset has.
        title: What messages call the dataset.
    """
    if absent := unmatched(selection, known):
        raise EegdlError(
            f"{title} has no {key.removesuffix('s')} {listed(absent)}. "
            f"Choose data.{key} from: {as_ranges(known)}."
        )
    return [name for name in known if is_selected(name, selection)]


def choose_classes(data: DataConfig, known: Collection[str], title: str) -> tuple[str, ...]:
    """Return ``data.classes``, checked against the dataset's; all of those if it is unset.

    YAML reads 7.50 as 7.5, so a number finds the dataset's own spelling of it.

    Args:
        data: The user's settings.
        known: The dataset's classes.
        title: What messages call the dataset.
    """
    spelt = {str(float(name)): name for name in known if is_plain_number(name)}
    chosen = tuple(name if name in known else spelt.get(name, name) for name in data.classes or ())
    for name in chosen:
        if name not in known:
            raise EegdlError(f"data.classes: {title} has no class '{name}'. {suggest(name, known)}")
    return chosen or tuple(known)


def as_ranges(names: Sequence[str]) -> str:
    """Write names as ``data.subjects`` takes them, such as ``1-3,7``."""
    written = TypeAdapter(Selection).dump_python(tuple(names))
    return written if isinstance(written, str) else ",".join(written)


def missing_files(title: str, names: Sequence[str], root: Path, reason: object, remedy: str) -> str:
    """Return the message for files that are not on disk and cannot be fetched.

    Args:
        title: What the message calls the dataset.
        names: The files that are needed.
        root: The folder in which they were sought.
        reason: Why the download failed.
        remedy: A sentence on what else the user can do.
    """
    where = root if root.is_dir() else f"{root} (which does not exist)"
    return (
        f"{title} needs files that are missing from {where} and cannot be downloaded: {reason}. "
        f"Put them in that folder, at any depth, or set data.path to where they are. {remedy} "
        f"Needed: {listed(names, 60)}."
    )
