"""Finding the cap for a ready model in what a command is given, and fitting the model to it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eegdl.data.readers import ReadOptions
from eegdl.data.readers.formats.arrays.variables import role_of
from eegdl.deploy.inputs.arguments import CAP_KEYS, validated
from eegdl.deploy.inputs.arrays import as_trials, check_sfreq
from eegdl.deploy.inputs.reading import read_all
from eegdl.deploy.paths import refuse_fold_or_subject
from eegdl.deploy.run_model import RunModel
from eegdl.errors import EegdlError, listed
from eegdl.models.decoder import Decoder
from eegdl.models.ready.caps import ready_decoder
from eegdl.notices import notice, without_notices
from eegdl.schema import DataConfig
from eegdl.signal.channels import channel_key, expand_groups, match_channels, site_names
from eegdl.signal.sites import SITES

# Both in seconds.
_SHORTEST_WINDOW = 1.0
_ENOUGH_TO_ALIGN = 20.0


class Cap(NamedTuple):
    """What a ready model must know of its input."""

    channels: tuple[str, ...]
    origin: str
    """What messages call the input."""
    sfreq: float | None = None
    span: tuple[float, float] | None = None
    """Of ready-cut trials: their start and end in seconds from the cue."""
    is_piecemeal: bool = False
    """Some recordings are short or of one class, and so cannot be aligned each by itself."""


class ReadyModel:
    """A ready model whose cap is not known yet.

    Args:
        name: Such as ``pretrained:left-right``.
        settings: The user's settings by dotted key.
        fold: The value of ``--fold``, which is refused.
        subject: The value of ``--subject``, likewise.

    Attributes:
        on_all_sites: The model for a cap that has every site.
        card: Its card, without channels, by which an input is read with all of its own.
    """

    def __init__(
        self, name: str | Path, settings: Mapping[str, Any], fold: int | None, subject: str | None
    ) -> None:
        self.name, self._settings = str(name), settings
        refuse_fold_or_subject(Path(name), fold, subject)
        given = {key.removeprefix("data."): settings[key] for key in CAP_KEYS if key in settings}
        self._chosen = validated(DataConfig, given, "data.")
        window = {"window": self._chosen.window} if "window" in given else {}
        self.on_all_sites = RunModel(ready_decoder(self.name, SITES, align="online", **window))
        self.card = self.on_all_sites.card.model_copy(update={"channels": ()})

    def cap_of(self, items: Sequence[Any]) -> Cap:
        """Look through recordings, as ``read_all`` takes them, for the electrodes that all have."""
        for item in items:
            self._require_names_and_rate(item)
        caps = []
        with without_notices():
            for reading in read_all(items, self.card, self._settings):
                own = reading.recording
                span: Any = own.details.get("span")
                is_piece = bool(reading.label) or own.duration < _ENOUGH_TO_ALIGN
                sites = site_names(own.channels, own.lookalikes)
                caps.append(Cap(sites, own.name, own.sfreq, span, is_piece))
        everywhere = set.intersection(*({*map(channel_key, cap.channels)} for cap in caps))
        shared = tuple(name for name in caps[0].channels if channel_key(name) in everywhere)
        anywhere = dict.fromkeys(name for cap in caps for name in cap.channels)
        if lacking := [name for name in anywhere if channel_key(name) not in everywhere]:
            notice(f"{listed(lacking)}: Not used, as some of the recordings lack them.")
        spans = [cap.span for cap in caps if cap.span]
        return Cap(
            shared,
            caps[0].origin if len(caps) == 1 else "What the recordings share",
            caps[0].sfreq,
            (max(span[0] for span in spans), min(span[1] for span in spans)) if spans else None,
            any(cap.is_piecemeal for cap in caps),
        )

    def cap_of_epochs(self, epochs: Any, tmin: float | None, unit: str | float | None) -> Cap:
        """Return the cap of MNE ``Epochs``.

        Args:
            epochs: The trials.
            tmin: Their first sample's time in seconds from the cue, if not their own.
            unit: Their unit, if the caller states it.
        """
        trials = as_trials(epochs, ReadOptions(tmin=tmin, unit=unit), None, 0, lambda _: None)
        start = trials.tmin or 0.0
        span = start, start + trials.signal.shape[2] / trials.sfreq
        return Cap(site_names(trials.channels or ()), "The input", trials.sfreq, span)

    def cap_of_array(
        self, channels: Sequence[str] | None, sfreq: float | None, earlier: Cap | None
    ) -> Cap:
        """Return the cap of an array that is given to a loaded decoder.

        Args:
            channels: The names that the caller gave, if any.
            sfreq: The rate in Hz that the caller gave, if any.
            earlier: The cap of the call before, which stands in for what is not given.
        """
        if earlier:
            channels = earlier.channels if channels is None else channels
            sfreq = earlier.sfreq if sfreq is None else sfreq
        if channels is None or sfreq is None:
            raise EegdlError(
                f"{self.name} must know an array's electrodes and rate. Give both, such as "
                "channels=['C3', 'Cz', 'C4'] and sfreq=250."
            )
        return Cap(site_names(list(channels)), "The input", check_sfreq(sfreq))

    def stated_cap(self) -> Cap:
        """Return the cap that ``data.channels`` and ``data.sfreq`` state without any recording."""
        if not self._chosen.channels or "data.sfreq" not in self._settings:
            raise EegdlError(
                f"An ONNX file serves one cap, so say which: `eegdl export {self.name} "
                "data.channels=C3,Cz,C4 data.sfreq=250`, or name a recording made with it."
            )
        sfreq = validated(DataConfig, {"resample": self._settings["data.sfreq"]}, "data.").resample
        names = expand_groups(self._chosen.channels, SITES, "data.channels")
        return Cap(site_names(names), "data.channels", sfreq)

    def model_for(self, cap: Cap, online: bool = True) -> RunModel:
        """Return ``decoder_for`` a cap, as a model that commands score with."""
        return RunModel(self.decoder_for(cap, online))

    def decoder_for(self, cap: Cap, online: bool, sfreq: float | None = None) -> Decoder:
        """Return the decoder for a cap, and tell the user which of its electrodes are used.

        Args:
            cap: The input's electrodes, of which ``data.channels`` may choose some.
            online: Align by the signal so far, and not by whole recordings.
            sfreq: The decoder's rate in Hz; by default the one that it was trained at.
        """
        channels = cap.channels
        if self._chosen.channels:
            wanted = expand_groups(self._chosen.channels, channels, cap.origin)
            rows = match_channels(wanted, channels, cap.origin, "Correct data.channels.")
            channels = tuple(channels[row] for row in rows)
        data = {"align": "online" if online else "run", "window": self._window(cap)}
        decoder = ready_decoder(
            self.name, channels, cap.origin, resample=sfreq or self.card.sfreq, **data
        )
        used = decoder.signature.channels
        others = [name for name in channels if name not in used]
        unused = f" It has no use for {listed(others)}." if others else ""
        notice(f"{self.name} reads {len(used)} electrodes: {listed(used)}.{unused}")
        return decoder

    def _window(self, cap: Cap) -> tuple[float, float]:
        """Return the model's window, or as much of it as ready-cut trials hold."""
        usual = self.card.window
        if cap.span is None or "data.window" in self._settings:
            return usual
        start, stop = max(usual[0], cap.span[0]), min(usual[1], cap.span[1])
        if (start, stop) == usual or stop - start < _SHORTEST_WINDOW:
            return usual
        notice(f"The trials are short, so {self.name} reads {start:g} to {stop:g} s from the cue.")
        return start, stop

    def _require_names_and_rate(self, item: Any) -> None:
        """Refuse an array that would be taken for the model's own cap and rate: it has neither."""
        roles = {role_of(str(key)) for key in item} if isinstance(item, Mapping) else set()
        if not (isinstance(item, np.ndarray) or "X" in roles):
            return
        has_names = "channels" in roles or "data.channel_names" in self._settings
        if not (has_names and (roles & {"sfreq", "times"} or "data.sfreq" in self._settings)):
            raise EegdlError(
                f"{self.name} must know an array's electrodes and rate. Give both, such as "
                "'data.channel_names=C3,Cz,C4' and 'data.sfreq=250'."
            )
