"""The ``data.*`` keys that say how to read one file."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import Field, PositiveFloat, field_validator

from eegdl.data.readers.limits import MAX_SFREQ
from eegdl.data.readers.options import ReadOptions, Role
from eegdl.data.readers.units import given_scale
from eegdl.errors import suggest
from eegdl.schema import Section
from eegdl.schema.base import Names


class ReadingKeys(Section):
    """What a file may leave open, or state wrongly."""

    unit: PositiveFloat | str | None = None
    """Unit of the stored numbers: `V`, `mV`, `uV`, `nV`, or microvolts per step."""
    sfreq: Annotated[float, Field(ge=1, le=MAX_SFREQ)] | None = None
    """Sampling rate in Hz of files that state none."""
    channel_names: Names | dict[str, str] | None = None
    """Electrode names in order, for files that have none; or old name: new name."""
    channel_types: dict[str, Literal["eeg", "eog", "marker", "other"]] | None = None
    """Channel: `eeg`, `eog`, `marker` or `other`, where eegdl takes it for something else."""
    markers_from: str | None = None
    """The channel, column, stream or array that holds the markers; null uses all it finds."""
    marker_mask: Annotated[int, Field(ge=1, lt=2**32)] | None = None
    """The bits of a trigger line that hold the markers, such as 255 for the lower eight."""
    stream: str | None = None
    """The XDF stream, or the array of a `.mat` or `.npz` file, that is the EEG, among several."""
    tmin: Annotated[float, Field(ge=-86_400, le=86_400)] | None = None
    """`.npz` and `.mat`: when each trial starts, in seconds from its cue, if the file is silent."""
    columns: dict[str, str | None] | None = None
    """A table's columns by role: `subject`, `session`, `run`, `trial`, `label`, `time`, and for a
    long table `channel` and `value`."""

    @field_validator("columns")
    @classmethod
    def _roles_are_known(
        cls, columns: dict[str, str | None] | None
    ) -> dict[str, str | None] | None:
        for role in (columns or {}).keys() - set(Role):
            raise ValueError(f"'{role}' is no role; write role: column. {suggest(role, Role)}")
        if columns and columns.get(Role.CHANNEL) and not columns.get(Role.VALUE):
            raise ValueError("a long table needs the column of its samples as well, as value")
        return columns

    @field_validator("unit")
    @classmethod
    def _unit_is_known(cls, unit: float | str | None) -> float | str | None:
        if unit is not None:
            given_scale(unit)
        return unit

    @field_validator("marker_mask", mode="before")
    @classmethod
    def _mask_in_any_base(cls, mask: Any) -> Any:
        return int(mask, 0) if isinstance(mask, str) and mask[:2].lower() in ("0x", "0b") else mask

    def for_reading(
        self, channels: Iterable[str] | None = None, markers: Iterable[str] | None = None
    ) -> ReadOptions:
        """Return the keys that readers take, with the channels and markers that were asked for."""
        keys = self.model_dump(include=set(ReadingKeys.model_fields))
        return ReadOptions(**keys, channels=tuple(channels or ()), markers=tuple(markers or ()))
