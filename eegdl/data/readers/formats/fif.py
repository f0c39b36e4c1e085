"""MNE's own FIF files, continuous or epoched."""

from pathlib import Path
from typing import Any

import mne

from eegdl.data.readers.draft import Draft, truncated
from eegdl.data.readers.formats.fif_parts import first_part
from eegdl.data.readers.formats.mne_objects import draft_of, mne_reading
from eegdl.data.readers.options import ReadOptions


def read(path: Path, options: ReadOptions) -> list[Draft]:
    """Read a FIF file, told apart by content whatever its name."""
    with mne_reading(path, "FIF") as caught:
        try:
            return [draft_of(_open(path), path)]
        finally:
            if any("Invalid tag" in str(warning.message) for warning in caught):
                raise truncated(path, "it ends in the middle of a block")


def companions(path: Path) -> list[Path]:
    """Return the further parts of a recording that MNE split at 2 GB."""
    split = "*_split-*" if "_split-" in path.name else "*-[1-9]*.fif*"
    return sorted(other for other in path.parent.glob(split) if first_part(other) == path)


def _open(path: Path) -> Any:
    try:
        return mne.io.read_raw_fif(path, allow_maxshield="yes")
    except ValueError as error:
        if "No raw data" not in str(error):
            raise
    return mne.read_epochs(path, preload=False)
