"""A file's content as it is stored, before names, units and markers are settled."""

import itertools
import math
import re
import warnings
from collections.abc import Collection, Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Enum, StrEnum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegdl.data.recording import Ignored
from eegdl.errors import EegdlError
from eegdl.schema.base import canonical_id
from eegdl.signal.pieces import Signal
from eegdl.text.decode import plain_spelling
from eegdl.text.wording import counted

_SCIENTIFIC = re.compile(r"-?[0-9]([.,][0-9]+)?[eE][-+][0-9]{2}")  # as np.savetxt writes codes


class ChannelKind(StrEnum):
    """What a stored channel is used for."""

    EEG = "eeg"
    EOG = "eog"
    MARKER = "marker"
    TRIGGER = "trigger"
    """A line that may hold markers. It gives them only if nothing else in the file does."""
    OTHER = "other"


class KindReason(Enum):
    """Why a channel has its kind. Each value is its wording, with a place for `Channel.detail`."""

    USER_SETTING = "data.channel_types says so"
    DECLARED_TYPE = "its type is {}"
    DECLARED_MISC = "its type is misc"
    NAME_OF_OTHER_SENSOR = "its name says that it is not EEG"
    NAME_OF_TRIGGER = "its name says that it is a trigger line"
    NAME_UNLIKE_ELECTRODES = "it is not named like the electrodes"
    UNIT = "its unit is {}"
    SAMPLES = "its samples {}"
    EMPTY = "all samples are missing"
    TEXT = "it holds text"
    DEVICE_LAYOUT = "{} keeps a counter or another sensor there"
    DEVICE_EEG = "the device keeps its EEG there"
    STATED_ROLE = "data.columns gives it a role"
    NO_ROLE = "data.columns gives it no role"
    GIVES_TIME = "it gives the time"
    UNSTEADY_TIME = "it shows no steady time"
    REPEATS_LABELS = "the epochs have labels"
    REPEATS_ANNOTATIONS = "it repeats annotations"


class Channel(NamedTuple):
    """One stored channel.

    Attributes:
        name: The name as the file spells it.
        kind: What it is used for; None until that is known.
        unit: The unit as the file spells it, if it gives one.
        bad: Whether the file marks it as bad.
        reason: Why it has its kind.
        given: Whether the user named it or its kind.
        detail: What completes the wording of `reason`, such as the declared type.
    """

    name: str
    kind: ChannelKind | None = None
    unit: str | None = None
    bad: bool = False
    reason: KindReason | None = None
    given: bool = False
    detail: str = ""

    @property
    def explanation(self) -> str:
        """The reason for its kind in words; empty if there is none."""
        return self.reason.value.format(self.detail) if self.reason else ""

    def as_kind(self, kind: ChannelKind | None, reason: KindReason, detail: str = "") -> "Channel":
        """Return the channel with another kind.

        Args:
            kind: The new kind.
            reason: Why it has that kind.
            detail: The text for the place in the reason's wording, if it has one.
        """
        return self._replace(kind=kind, reason=reason, detail=detail)

    def as_declared(self, kind: ChannelKind | None, declared_type: str) -> "Channel":
        """Return the channel with the kind that the file's own word for its type stands for."""
        is_misc = declared_type.strip().lower() == "misc"
        reason = KindReason.DECLARED_MISC if is_misc else KindReason.DECLARED_TYPE
        return self.as_kind(kind, reason, declared_type)


class Marker(NamedTuple):
    """A named moment or stretch, in samples from the start of the signal.

    It is `clipped` if it began while nothing was recorded, so that `sample` is not its onset.
    """

    sample: int
    name: str
    length: int = 0
    clipped: bool = False


@dataclass
class Draft:
    """What every format's reader returns.

    Attributes:
        signal: Stored numbers in each channel's own unit, shape (channel, time).
        breaks: Samples that do not follow on from the one before.
        times: The file's clock in seconds, shape (time,), where it has one.
        ticks: How many of the file's own timestamp units make a second.
        columns: The cells of a table's marker channels by their `line_names`, each (time,).
        lines: Markers with a value per sample, stored apart from the channels, each (time,).
        streams: Markers by the stream or list that they came from; `markers` has annotations.
        classes: The labels that the file or the user declares to be classes, in their order.
        trial_starts: Samples at which a column that counts trials changes.
        span: Start and end of ready-cut trials, in seconds from the cue.
        untyped: Whether any column might be something else than a signal, as in a spreadsheet.
        identity: Subject, session and run, where the file itself names them.
        first_sample: The number that MNE gives the first sample.
        start: When the first sample was taken, in seconds since 1970, where the file says.
    """

    signal: Signal
    channels: list[Channel]
    sfreq: float
    markers: list[Marker] = field(default_factory=list)
    breaks: list[int] = field(default_factory=list)
    times: NDArray[np.float64] | None = None
    ticks: float = 1.0
    columns: dict[str, NDArray[Any]] = field(default_factory=dict)
    lines: dict[str, NDArray[Any]] = field(default_factory=dict)
    streams: dict[str, list[Marker]] = field(default_factory=dict)
    classes: list[str] = field(default_factory=list)
    trial_starts: list[int] = field(default_factory=list)
    span: tuple[float, float] | None = None
    untyped: bool = False
    identity: dict[str, str] = field(default_factory=dict)
    first_sample: int = 0
    start: float | None = None
    notes: list[str] = field(default_factory=list)
    ignored: list[Ignored] = field(default_factory=list)

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return float(self.signal.shape[1] / self.sfreq)

    def offset_of(self, date: float | None) -> float:
        """Return the seconds to add to onsets as MNE stores them: from `date`, if they have one."""
        if date is None or self.start is None:
            return -self.first_sample / self.sfreq
        return date - self.start

    def add_line(self, name: str, values: NDArray[Any]) -> None:
        """Add to `lines` without taking the place of a namesake."""
        self.lines[unused_name(name, self.lines)] = values

    def ignore(self, what: str, reason: str) -> None:
        """List a part of the file that is not used."""
        self.ignored.append(Ignored(what=what, reason=reason))


def from_trials(
    trials: NDArray[Any],
    labels: Sequence[str],
    channels: list[Channel],
    sfreq: float,
    tmin: float,
    source: str | None = None,
) -> Draft:
    """Lay ready-cut trials end to end, with a marker at each one's cue.

    Args:
        trials: Stored numbers, shape (trial, channel, time).
        labels: Each trial's label; empty for a trial that has none.
        channels: One description per channel.
        sfreq: The sampling rate in Hz.
        tmin: The time of a trial's first sample, in seconds from its cue.
        source: The value of `data.markers_from`, if it chose the labels.
    """
    n_trials, n_channels, n_times = trials.shape
    cue = -round(tmin * sfreq)
    draft = Draft(
        signal=trials.transpose(1, 0, 2).reshape(n_channels, n_trials * n_times),
        channels=channels,
        sfreq=sfreq,
        markers=[Marker(i * n_times + cue, name) for i, name in enumerate(labels) if name],
        breaks=list(range(n_times, n_trials * n_times, n_times)),
        span=(-cue / sfreq, (n_times - cue) / sfreq),
    )
    if unlabelled := n_trials - len(draft.markers):
        draft.ignore(counted(unlabelled, "trial"), "no label")
        draft.notes.append(f"{unlabelled} trial(s) have no label of their own")
    if source:
        draft.streams, draft.markers = {source: draft.markers}, []
    return draft


def split_trials(
    columns: Mapping[str, Sequence[str]], count: int, origin: Path | str
) -> list[tuple[dict[str, str], list[int]]]:
    """Group trials by their subject, session and run.

    Args:
        columns: `subject`, `session` or `run`, each with one name per trial or one for all.
            A column without entries is passed over.
        count: The number of trials.
        origin: What messages call the file.

    Returns:
        Each group's names with the positions of its trials, in order of first appearance.
    """
    full = {}
    for key, values in columns.items():
        if names := [canonical_id(name) for name in values]:
            if len(names) not in (1, count) or not all(names):
                raise EegdlError(
                    f"{origin}: {key}s needs one value, or one for each of the {count} trials; "
                    f"it has {sum(map(bool, names))}."
                )
            full[key] = names * (count // len(names))
    groups: dict[tuple[str, ...], list[int]] = {}
    for row in range(count):
        groups.setdefault(tuple(names[row] for names in full.values()), []).append(row)
    return [(dict(zip(full, key, strict=True)), rows) for key, rows in groups.items()]


def marker_name(value: Any) -> str:
    """Spell a stored label as text: 1, 1.0 and `1,0` all give `1`; NaN gives no name."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, float | np.floating) and math.isnan(value):
        return ""
    text = plain_spelling(str(value).strip())
    if _SCIENTIFIC.fullmatch(text):
        text = repr(float(text.replace(",", ".")))
    whole = re.fullmatch(r"(-?\d+)[.,]0+", text)
    return whole[1] if whole else text


def unused_name(name: str, taken: Container[str]) -> str:
    """Return `name`, or `name#2` and so on if another source of markers has it."""
    numbered = (f"{name}#{number}" for number in itertools.count(2))
    return next(n for n in itertools.chain([name], numbered) if n not in taken)


def line_names(channels: Sequence[Channel], taken: Collection[str] = ()) -> list[str]:
    """Return the name that each channel has as a source of markers."""
    names = dict.fromkeys(taken)
    for channel in channels:
        names[unused_name(channel.name, names)] = None
    return list(names)[len(taken) :]


@contextmanager
def library_errors(path: Path | str, format_name: str) -> Iterator[list[warnings.WarningMessage]]:
    """Collect warnings and turn any failure into an `EegdlError` that names the file."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield caught
    except (EegdlError, MemoryError):
        raise
    except Exception as error:  # parsers fail on damaged bytes in every way, assertions included
        cause = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
        raise EegdlError(
            f"{path} cannot be read as {format_name}: {cause}. "
            "If it is truncated or damaged, copy or export it again."
        ) from error
