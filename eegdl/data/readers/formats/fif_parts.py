"""The names that MNE gives the parts of a split FIF file."""

import re
from pathlib import Path

_MNE = re.compile(r"(.*(?:raw|epo|eeg))-[1-9]\d*(\.fif(?:\.gz)?)")
_BIDS = re.compile(r"(.*_split-)(?!01)\d+(_.*\.fif(?:\.gz)?)")


def first_part(path: Path) -> Path | None:
    """Return the file that `path` continues, or None if it is a recording in its own right."""
    for pattern, first in ((_MNE, ""), (_BIDS, "01")):
        found = pattern.fullmatch(path.name)
        if found and (start := path.with_name(found[1] + first + found[2])).is_file():
            return start
    return None
