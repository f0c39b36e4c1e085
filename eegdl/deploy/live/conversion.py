"""A live stream's channels and unit, converted to the model's."""

import math
from collections.abc import Sequence

import numpy as np

from eegdl.data.readers import ReadOptions, kinds, units
from eegdl.data.readers.draft import Channel
from eegdl.deploy.inputs.recordings import CHANNEL_REMEDY
from eegdl.errors import EegdlError
from eegdl.notices import notice
from eegdl.signal.channels import lookalikes, match_channels, refuse_lookalikes

# MNE-LSL declares a unit as the power of ten of a volt.
_POWERS = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}


class Conversion:
    """Picks the model's channels by name, and settles their scale to microvolts."""

    def __init__(
        self,
        origin: str,
        names: Sequence[str | None],
        declared: Sequence[str | None],
        wanted: Sequence[str],
        options: ReadOptions,
    ) -> None:
        if not any(names) and not options.channel_names:
            raise EegdlError(
                f"{origin} does not name its {len(names)} channels. Give the names in order, "
                "such as data.channel_names=C3,Cz,C4."
            )
        channels = [Channel(name or str(number)) for number, name in enumerate(names, 1)]
        renamed = kinds.apply_channel_names(channels, options.channel_names, origin, False)
        resembling = lookalikes([c.name for c in renamed if not c.given])
        own = {c.name for c in renamed if c.given}
        refuse_lookalikes(wanted, [name for name in resembling if name not in own], origin)
        # An electrode that the user has put at a site goes before the one that resembles it.
        labels = [
            f"{c.name}#2" if c.name in own and c.name in resembling and not c.given else c.name
            for c in renamed
        ]
        self.rows = match_channels(wanted, labels, origin, CHANNEL_REMEDY)
        self._origin, self._given = origin, options.unit
        self._units = [
            _POWERS.get(declared[i] or "") or units.voltage_unit(declared[i]) for i in self.rows
        ]
        self.scales: np.ndarray | None = None
        """``(channel, 1)``: microvolts per stored number."""

    def settle(self, signal: np.ndarray, sfreq: float) -> None:
        """Check the unit against ``(channel, time)`` of picked signal, unless that is flat."""
        usual = max(self._units, key=self._units.count)
        size = units.amplitude(
            signal, [i for i, unit in enumerate(self._units) if unit == usual], sfreq
        )
        if math.isnan(size):
            return
        scale, note = units.settle_unit(size, usual, self._given, self._origin)
        if note:
            notice(f"{self._origin}: {note.replace('the file', 'it')}.")
        self.scales = np.array(
            [[units.MICROVOLTS[unit] if unit and unit != usual else scale] for unit in self._units]
        )
