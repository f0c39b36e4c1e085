"""Markers from a value per sample: trigger lines and marker columns."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegdl.data.readers.draft import Draft, Marker, marker_name
from eegdl.data.readers.kinds import holds_labels, kind_by_name
from eegdl.data.readers.looks import pulses_of, undo_microvolts
from eegdl.data.readers.options import ReadOptions, Role
from eegdl.schema.questions import Answer, Question, QuestionError
from eegdl.text.tables import column_key
from eegdl.text.wording import counted

_JOINED = re.compile(r"\d+(?: ?[:;|] ?\d+)+")
_MOST_ANALOG_LEVELS = 256
_SETTLING_SECONDS = 0.002
_HELD_SECONDS = 0.5
_ALL_BITS = 2**24 - 1  # BioSemi's status channel is the widest trigger line.


class Runs(NamedTuple):
    """A line as its runs of equal values, which take far less memory than its samples.

    Attributes:
        starts: The first sample of each run, shape (run,).
        values: Shape (run,). Among numbers, infinity stands for an empty cell.
        n_times: The length of the line in samples.
    """

    starts: NDArray[np.intp]
    values: NDArray[Any]
    n_times: int

    @classmethod
    def of(cls, pieces: Iterable[NDArray[Any]]) -> "Runs":
        """Gather the runs of a line from its consecutive pieces, each of shape (time,)."""
        starts, values, n_times = [], [], 0
        for piece in pieces:
            if piece.dtype.kind == "f":
                piece = np.where(np.isfinite(piece), piece, np.inf)
            first = _changes(piece)
            starts.append(first + n_times)
            values.append(piece[first])
            n_times += len(piece)
        found = cls(np.concatenate(starts), np.concatenate(values), n_times)
        return found.with_values(found.values)

    @property
    def lengths(self) -> NDArray[np.intp]:
        """The samples in each run, shape (run,)."""
        return np.diff(self.starts, append=self.n_times)

    def with_values(self, values: NDArray[Any]) -> "Runs":
        """Give the runs other values (run,), and join the neighbours that become equal."""
        kept = _changes(values)
        return Runs(self.starts[kept], values[kept], self.n_times)


def read_line(
    name: str, line: Runs, draft: Draft, options: ReadOptions, origin: str
) -> list[Marker]:
    """Return a marker wherever a line changes to something other than empty or zero.

    Where the values are states that are held, zero is one too. In a column of labels, each
    break and each new trial gives a marker even if the label stays the same.

    Args:
        name: The name of the channel or column.
        line: Its values.
        draft: The file's content, which gets the notes.
        options: The user's settings, for `marker_mask` and a stated column of labels.
        origin: What messages call the file.
    """
    stated = options.column(Role.LABEL)
    is_stated = stated is not None and column_key(stated) == column_key(name)
    labels, mask = is_stated or holds_labels(name), options.marker_mask
    if line.values.dtype.kind in "fiu":
        if (levels := _as_levels(line, name, draft)) is None:
            return []
        line = levels
    if (not labels or mask) and (codes := _as_codes(line)) is not None:
        cleaned = _debounced(codes.with_values(codes.values & mask) if mask else codes, name, draft)
        if mask is None:
            _ask_about_overlaps(cleaned, name, origin)
        if not np.array_equal(cleaned.values, codes.values):
            line = cleaned
    restarts = [*draft.breaks, *draft.trial_starts] if labels else []
    starts = np.unique([*line.starts, *(s for s in restarts if 0 <= s < line.n_times)])
    values = line.values[np.searchsorted(line.starts, starts, "right") - 1]
    lengths = np.diff(starts, append=line.n_times)
    markers = [
        Marker(int(start), part, int(length) if length > 1 else 0)
        for start, value, length in zip(starts, values, lengths, strict=True)
        if (text := marker_name(value)) not in ("", "inf")
        for part in (re.findall(r"\d+", text) if _JOINED.fullmatch(text) else [text])
    ]
    coded = [marker for marker in markers if marker.name != "0"]
    return markers if _zero_is_a_state(name, labels, coded, draft.sfreq) else coded


def _zero_is_a_state(name: str, labels: bool, coded: list[Marker], sfreq: float) -> bool:
    if not coded:
        return labels
    held = float(np.median([marker.length for marker in coded]))
    on_and_off = {marker.name for marker in coded} == {"1"}
    if labels or held == 0:
        return held > 0
    return held >= _HELD_SECONDS * sfreq and (on_and_off or kind_by_name(name) is None)


def _changes(values: NDArray[Any]) -> NDArray[np.intp]:
    """Return the position of the first value, and of each that differs from the one before."""
    return np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))


def _as_levels(stored: Runs, name: str, draft: Draft) -> Runs | None:
    """Round away the error of a scaled integer.

    A noisy line of one pulse height gives 0 and 1, and any other analog signal gives None.
    """
    values = np.where(np.isfinite(stored.values), stored.values, np.nan).astype(np.float64)
    values = undo_microvolts(values)
    whole = np.round(values)
    near = np.nan_to_num(abs(values - whole)).max() < 0.1
    rounded = np.where(np.isnan(values), np.inf, whole if near else np.round(values, 6)) + 0.0
    levels = stored.with_values(rounded)
    if len(levels.starts) - 1 <= (levels.n_times - 1) / 2:
        return levels
    samples = np.repeat(values, stored.lengths)
    pulses = pulses_of(np.nan_to_num(samples))
    if pulses is not None:
        low, high = np.percentile(abs(samples[pulses] - np.median(samples[~pulses])), [10, 90])
        if low > 0.7 * high:
            return Runs.of([pulses.astype(float)])
    elif len(np.unique(levels.values)) <= _MOST_ANALOG_LEVELS:
        return levels
    draft.notes.append(f"the channel {name} changes all the time, so it is not read as markers")
    return None


def _as_codes(line: Runs) -> Runs | None:
    """Return the values as whole numbers with zero for empty cells, if all are whole numbers."""
    texts = ["0" if text in ("", "inf") else text for text in map(marker_name, line.values)]
    if not all(re.fullmatch(r"-?[0-9]{1,15}", text) for text in texts):
        return None
    return line.with_values(np.array(list(map(int, texts))))


def _debounced(codes: Runs, name: str, draft: Draft) -> Runs:
    """Remove the values that show for a moment while the bits of a code change one by one."""
    runs = codes.values
    lasting = codes.lengths > max(round(_SETTLING_SECONDS * draft.sfreq), 1)
    steady = np.flatnonzero(lasting)
    if len(steady) < 2:
        return codes
    following = np.searchsorted(steady, np.arange(len(runs))).clip(1, len(steady) - 1)
    before, after = runs[steady[following - 1]], runs[steady[following]]
    between = (runs & ~(before | after) == 0) & (before & after & ~runs == 0)
    brief = steady[following] - steady[following - 1] <= 3
    passing = ~lasting & brief & between & (runs != 0) & (before != after)
    passing[: steady[0]] = passing[steady[-1] :] = False
    if passing.any():
        what = f"{counted(int(passing.sum()), 'passing value')} of {name}"
        draft.ignore(what, "the bits of a code changed a sample apart")
    return codes.with_values(np.where(passing, before, runs))


def _ask_about_overlaps(codes: Runs, name: str, origin: str) -> None:
    """Ask where a button or status bit seems to lie over a code, doubling or hiding its trial."""
    runs = codes.values
    before, value, after = runs[:-2], runs[1:-1], runs[2:]
    pulsed = codes.lengths[runs == 0].sum() > codes.n_times / 2
    for bits in (8, 16, 7, 6, 5, 4) if pulsed else (8, 16):
        mask = 2**bits - 1
        low, high = value & mask, value & ~mask
        beside = [(side == low) | (side == high) for side in (before, after)]
        touching = beside[0] | beside[1] if bits >= 8 else beside[0] & beside[1]
        mixed = (low > 0) & (high > 0) & touching & np.isin(low, runs)
        if mixed.any():
            at = int(mixed.argmax())
            text = (
                f"{origin}: the value {value[at]} of {name} may be the code {low[at]} with a "
                f"button or status bit ({high[at]}) on top. Which bits hold the markers?"
            )
            answers = [
                Answer(f"The lower {bits}", {"marker_mask": mask}),
                Answer("All of them", {"marker_mask": _ALL_BITS}),
            ]
            raise QuestionError(Question("marker_mask", text, answers))
