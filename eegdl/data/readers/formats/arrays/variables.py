"""The arrays of a file, what each is for, and which of them have been used."""

import re
from collections.abc import Collection, Iterator, Mapping
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegdl.data.readers.draft import Channel, marker_name
from eegdl.data.readers.kinds import MAY_HOLD_MARKERS, kind_by_name
from eegdl.data.readers.options import ReadOptions, ask_which
from eegdl.data.readers.units import voltage_unit
from eegdl.errors import EegdlError, listed, suggest

_SPELLINGS = {
    "X": "x data signal trials epochs eeg signals eeg_data cnt",
    "y": "y labels label targets target class_labels class_label conditions condition trialinfo",
    "sfreq": "sfreq fs srate sampling_rate sample_rate sampling_frequency sampling_freq "
    "samp_freq fsample sr sf",
    "channels": "channels ch_names channel_names channel_labels chan_names chans clab electrodes "
    "chanlocs.labels",
    "subjects": "subjects subject subject_id subject_ids subj subjs subj_id sub subs participant "
    "participants participant_id participant_ids patient patients patient_id patient_ids groups",
    "sessions": "sessions session session_id session_ids ses",
    "runs": "runs run run_id run_ids",
    "classes": "classes class_names label_names",
    "tmin": "tmin xmin",
    "times": "times time t timestamps timestamp",
    "unit": "unit units",
    "format_version": "format_version",
}
NAMES = {role: tuple(names.split()) for role, names in _SPELLINGS.items()}
"""Each array, with the names that it may have. Letter case and underscores do not matter."""

FEWEST_SAMPLES = 32
_MINOR = 0.1  # An array this much smaller than the largest is no rival to it.


@lru_cache(maxsize=1024)
def role_of(name: str) -> str | None:
    """Return what an array is for, by the longest ending of its dotted name that is known."""
    fitting = [(len(n), role) for role, names in NAMES.items() for n in names if is_called(name, n)]
    return max(fitting)[1] if fitting else None


def identity_columns(names: Collection[str]) -> dict[str, str]:
    """Return which of a table's columns names the subject, the session and the run."""
    found: dict[str, str] = {}
    for key in ("subject", "session", "run"):
        own = [n for spelling in NAMES[f"{key}s"] for n in names if is_called(str(n), spelling)]
        if own and not is_called(own[0], "groups"):
            found[key] = own[0]
    return found


def is_called(name: str, wanted: str) -> bool:
    """Whether `wanted` is an array's name, with or without the structs that hold it.

    A `*` in `wanted` stands for any text.
    """
    own, other = (f".{text}".casefold().replace("_", "") for text in (name, wanted))
    return fnmatchcase(own, f"*{other}") if "*" in other else own.endswith(other)


def texts(values: Any) -> list[str]:
    """Spell each of `values` as a name."""
    return [marker_name(value) for value in np.ravel(np.asarray(values, dtype=object))]


class Variables:
    """Arrays by name, with the fields of structs as `struct.field`."""

    def __init__(self, stored: Mapping[str, Any], origin: str) -> None:
        self.origin = origin
        self.notes: list[str] = []
        self._left = dict(_flatten(stored, ""))

    def unused(self) -> dict[str, Any]:
        """Return what nothing has taken so far."""
        return dict(self._left)

    def roles(self) -> set[str | None]:
        """Return the roles of the unused arrays."""
        return set(map(role_of, self._left))

    def take(self, name: str) -> Any:
        """Return an array and count it as used."""
        return self._left.pop(name)

    def name_of(self, role: str) -> str | None:
        """Return the name of the array that has a role, the usual spelling first."""
        own = [n for n, value in self._left.items() if value is not None and role_of(n) == role]
        return next((n for spelling in NAMES[role] for n in own if is_called(n, spelling)), None)

    def role(self, role: str) -> Any:
        """Take the array that has a role; None if there is none."""
        name = self.name_of(role)
        if name and is_called(name, "groups"):
            self.notes.append("the array groups is taken to name the subjects")
        return self.take(name) if name else None

    def named(self, wanted: str, key: str) -> str:
        """Return the full name of the array that the setting `key` asks for."""
        found = [n for n, value in self._left.items() if value is not None and is_called(n, wanted)]
        if len(found) > 1 and "*" in wanted:
            raise EegdlError(f"{self.origin}: data.{key}={wanted} fits {listed(found)}. Name one.")
        if found:
            return found[0]
        raise EegdlError(
            f"{self.origin} has no array '{wanted}' for data.{key}. {suggest(wanted, self._left)}"
        )

    def vectors(self, length: int) -> list[str]:
        """Return the names of the unused arrays with one axis, of this length."""
        return [
            n for n, v in self._left.items() if v is not None and v.squeeze().shape == (length,)
        ]

    def names(self, role: str) -> list[str]:
        """Take an array as text; empty if there is none."""
        values = self.role(role)
        return [] if values is None else texts(values)

    def number(self, role: str) -> float | None:
        """Take an array that holds one number."""
        if (stored := self.role(role)) is None:
            return None
        values = np.ravel(stored)
        if values.dtype.kind not in "fiu" or len(set(values)) != 1 or not np.isfinite(values[0]):
            raise EegdlError(f"{self.origin}: {role} must be one number, not {listed(values, 4)}.")
        return float(values[0])

    def signal(self, wanted: str | None) -> NDArray[Any] | None:
        """Take the array of EEG, which has two or three axes; None if there is no such array."""
        sizes = {n: v.size for n, v in self._left.items() if _may_be_signal(n, v)}
        if not sizes:  # Simulink, and so g.tec's software, calls the signal y.
            sizes = {n: v.size for n, v in self._left.items() if n == "y" and _may_be_signal("", v)}
        if wanted is not None and (len(sizes) > 1 or any(is_called(n, wanted) for n in self._left)):
            return np.asarray(self.take(self.named(wanted, "stream")))
        usual = [n for spelling in NAMES["X"] for n in sizes if is_called(n, spelling)]
        rivals = [n for n in usual or sizes if sizes[n] > _MINOR * max(sizes.values())]
        if usual and "." not in usual[0]:
            rivals = usual[:1]
        rivals = rivals or [n for n in sizes if sizes[n] > _MINOR * max(sizes.values())]
        if len(rivals) > 1:
            raise ask_which(
                "stream",
                f"{self.origin} has several arrays that may be the EEG: {listed(rivals)}. Which "
                "is it (data.stream)? To use more than one, read the file with data.reader.",
                [self._for_any_file(n) for n in sorted(rivals, key=lambda name: -sizes[name])],
            )
        return np.asarray(self.take(rivals[0])) if rivals else None

    def _for_any_file(self, name: str) -> str:
        """Put `*` for the number in a name such as `eeg3`, which the next file has as `eeg4`."""
        general = re.sub(r"\d+", "*", name)
        return general if sum(is_called(other, general) for other in self._left) == 1 else name

    def channels(self, names: list[str], count: int) -> list[Channel]:
        """Describe `count` channels, which are `ch1`, `ch2`.. if there are no `names`."""
        if names and len(names) != count:
            raise EegdlError(
                f"{self.origin} has {len(names)} channel names for {count} channels. "
                "Give one for each."
            )
        units = set(self.names("unit"))
        if len(units) > 1 or not all(map(voltage_unit, units)):
            raise EegdlError(
                f"{self.origin}: unit must be one of V, mV, uV and nV, not {listed(units)}."
            )
        unit = next(iter(units), None)
        return [Channel(name, None, unit) for name in names or [f"ch{i + 1}" for i in range(count)]]


def given_count(options: ReadOptions) -> int:
    """Return how many channels the user's list of names implies; 0 without a list."""
    return 0 if isinstance(options.channel_names, Mapping) else len(options.channel_names or ())


def _may_be_signal(name: str, value: Any) -> bool:
    if value is None or value.dtype.kind not in "fiu" or role_of(name) not in ("X", None):
        return False
    if role_of(name) is None and kind_by_name(name.rpartition(".")[2]) in MAY_HOLD_MARKERS:
        return False
    if role_of(name) == "X" and value.ndim > 2:
        return True
    return value.squeeze().ndim > 1 and max(value.shape) >= FEWEST_SAMPLES


def _flatten(stored: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in stored.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        elif value is None:
            yield f"{prefix}{name}", None
        else:
            try:
                array = np.asarray(value)
            except ValueError:  # Cells of different shapes.
                array = np.fromiter(value, object)
            if array.size:
                yield f"{prefix}{name}", array
