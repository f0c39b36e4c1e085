"""What is said about many recordings, with each thing said once."""

import re
from collections.abc import Iterable

from eegdl.data.recording import Ignored
from eegdl.errors import listed

_MOST_NAMES = 1000
_MOST_ENTRIES = 3
_DETAILS = re.compile(r"(?:,? \w*(?: ?[0-9][\w.+-]*|(?<=[A-Z])p?z\b))+(?: more)?")
"""Numbers, and lists of channels."""

Files = dict[str, None]
"""Names in order, each once."""


class Remarks:
    """The notes on files, and the parts of them that are not used."""

    def __init__(self) -> None:
        self._files: Files = {}
        self._notes: dict[str, Files] = {}
        self._ignored: dict[str, dict[str, Files]] = {}

    def add(self, file: str, notes: Iterable[str], ignored: Iterable[Ignored] = ()) -> None:
        """Take note of one file.

        Args:
            file: What messages call it.
            notes: Sentences about it, without its name.
            ignored: The parts of it that are not used.
        """
        self._files[file] = None
        for note in notes:
            self._notes.setdefault(note, {})[file] = None
        for item in ignored:
            self._ignored.setdefault(item["reason"], {}).setdefault(item["what"], {})[file] = None

    def notes(self) -> list[str]:
        """Return each note after its files. Of notes that differ in details, one stands for all."""
        kinds: dict[str, list[str]] = {}
        for note in self._notes:
            kinds.setdefault(_DETAILS.sub("", note), []).append(note)
        lines = []
        for first, *others in kinds.values():
            files = dict.fromkeys(file for note in others for file in self._notes[note])
            likewise = f" Likewise, with other details: {listed(files, 2)}." if others else ""
            lines.append(f"{listed(self._notes[first], 2)}: {first}{likewise}")
        return lines

    def ignored(self) -> list[Ignored]:
        """Return a few entries for each reason, however many files there are."""
        entries = []
        for reason, parts in self._ignored.items():
            groups: dict[tuple[str, ...], list[str]] = {}
            for what, files in parts.items():
                groups.setdefault(tuple(files), []).append(what)
            places = [_joined(own) + self._place(files) for files, own in groups.items()]
            if len(places) > _MOST_ENTRIES:
                places = ["; ".join(places[:_MOST_NAMES])]
            entries += [Ignored(what=what, reason=reason) for what in places]
        return entries

    def _place(self, files: tuple[str, ...]) -> str:
        if len(files) < len(self._files):
            return f" in {listed(files, 3)}"
        return f" in all {len(files)} files" if len(files) > 1 else ""


def _joined(parts: list[str]) -> str:
    """Join `channel A` and `channel B` as `channel A, B`."""
    noun = parts[0].partition(" ")[0] + " "
    if noun[0].isalpha() and all(part.startswith(noun) for part in parts):
        return noun + listed((part.removeprefix(noun) for part in parts), _MOST_NAMES)
    return listed(parts, _MOST_NAMES)
