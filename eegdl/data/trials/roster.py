"""Who is who: the one place where subjects, sessions and runs get their final names."""

from collections import Counter
from dataclasses import replace

from eegdl.data.folders.listing import folded
from eegdl.data.recording import Recording
from eegdl.schema import DataConfig
from eegdl.schema.base import canonical_id


class Roster:
    """The names seen so far. Each keeps its first spelling: ``ANNA`` after ``anna`` is ``anna``."""

    def __init__(self, data: DataConfig) -> None:
        self._data = data
        self._spellings: dict[tuple[str, str], str] = {}
        self._repeats: Counter[tuple[str, str, str]] = Counter()

    def admit(self, recording: Recording) -> Recording | None:
        """Return a recording under names that no other has, or None if it is not selected."""
        subject = self._spelled("subject", recording.subject)
        session = self._spelled("session", recording.session)
        run = self._spelled("run", recording.run)
        if not self._data.selects(subject, session, run):
            return None
        self._repeats[subject, session, run] += 1
        count = self._repeats[subject, session, run]
        run = run if count == 1 else f"{run}#{count}"
        return replace(recording, subject=subject, session=session, run=run)

    def _spelled(self, kind: str, name: str) -> str:
        return self._spellings.setdefault((kind, folded(name)), canonical_id(name))
