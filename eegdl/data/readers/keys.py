"""The ``data.*`` keys that say how to read one file."""

from typing import Annotated

from pydantic import Field, PositiveFloat, field_validator

from eegdl.data.readers.options import ReadOptions
from eegdl.data.readers.units import given_scale
from eegdl.schema import Section
from eegdl.schema.base import Names


class ReadingKeys(Section):
    """What a file may leave open, or state wrongly."""

    unit: PositiveFloat | str | None = None
    """Unit of the stored numbers: `V`, `mV`, `uV`, `nV`, or microvolts per step."""
    sfreq: Annotated[float, Field(ge=1, le=1e6)] | None = None
    """Sampling rate in Hz of files that state none."""
    channel_names: Names | dict[str, str] | None = None
    """Electrode names in order, for files that have none; or old name: new name."""
    markers_from: str | None = None
    """The stimulus channel, column or stream that holds the markers; null uses all it finds."""
    stream: str | None = None
    """XDF: the name of the EEG stream, where there are several."""
    tmin: Annotated[float, Field(ge=-86_400, le=86_400)] | None = None
    """`.npz` and `.mat`: when each trial starts, in seconds from its cue, if the file is silent."""

    @field_validator("unit")
    @classmethod
    def _unit_is_known(cls, unit: float | str | None) -> float | str | None:
        if unit is not None:
            given_scale(unit)
        return unit

    def for_reading(self) -> ReadOptions:
        """Return the keys that readers take."""
        return ReadOptions(**self.model_dump(include=set(ReadingKeys.model_fields)))
