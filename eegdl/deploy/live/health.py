"""Watching a stream's electrodes, rate and progress, and telling the user what is wrong."""

from collections.abc import Callable

import numpy as np

from eegdl.deploy.card import Card
from eegdl.deploy.live.windows import Chunk, Window
from eegdl.errors import listed
from eegdl.models.signal_limits import ElectrodeCheck, Fault
from eegdl.text.wording import counted

WRONG_RATE = "the stream's rate is not the declared one"
_ALL_FLAT = "all channels are flat"

_PATIENCE = 2.0  # Seconds of signal by which a window may be overdue before the user is told.
_REPEAT = 60.0  # Seconds of signal after which a fault is told again.


class Monitor:
    """Says why a window must not be decided, and tells the user as soon as that happens.

    Args:
        card: The model.
        stride: Seconds between windows.
        checks: Whether faulty electrodes and a wrong rate withhold decisions. A window in which
            all channels are flat is withheld in any case.
        tell: Gets the notices.
    """

    def __init__(self, card: Card, stride: float, checks: bool, tell: Callable[[str], None]):
        self._channels, self._checks, self._tell = card.channels, checks, tell
        self._electrodes = ElectrodeCheck(card.channels, card.sfreq, card.data, card.signal_limits)
        self._overdue = card.n_times / card.sfreq + stride + _PATIENCE
        self._told: dict[str, float] = {}
        self._lingering: dict[str, tuple[Fault, int]] = {}
        self._now = 0.0
        self._start_waiting()
        self.faults: dict[str, Fault] = {}
        """The electrodes that are faulty at present."""

    def reason_to_withhold(self, window: Window, chunk: Chunk) -> str | None:
        """Judge a window that ``chunk`` has completed."""
        if self._checks:
            self.faults = self._electrode_faults(window, chunk.sfreq)
        if (window.signal == window.signal[:, :1]).all():
            self._warn(_ALL_FLAT, "All channels are flat, so decisions are withheld.")
            return _ALL_FLAT
        if self._checks and chunk.true_sfreq:
            self._warn(
                WRONG_RATE,
                f"The stream declares {chunk.sfreq:g} Hz, but its timestamps show about "
                f"{chunk.true_sfreq:.4g} Hz, so decisions are withheld. Correct the sender, or "
                "state the true rate with data.sfreq.",
            )
            return WRONG_RATE
        reasons = [self._report(fault) for fault in dict.fromkeys(self.faults.values())]
        return reasons[0] if reasons else None

    def follow(self, chunk: Chunk, had_window: bool) -> None:
        """Take note of a chunk, and say why if signal keeps coming without a whole window."""
        seconds = chunk.signal.shape[1] / chunk.sfreq
        self._now += seconds
        if had_window:
            self._start_waiting()
        if had_window or not seconds:
            return
        rows = np.flatnonzero(~np.isfinite(chunk.signal).all(axis=1))
        missing = {self._channels[row]: Fault.MISSING for row in rows}
        self.faults = {k: v for k, v in self.faults.items() if v is not Fault.MISSING} | missing
        self._missing |= missing
        self._waited += seconds
        self._gaps += chunk.after_gap
        if self._waited > self._overdue:
            self._warn("no window", f"No decision for {self._waited:.0f} s: {self._obstacle()}")

    def _electrode_faults(self, window: Window, sfreq: float) -> dict[str, Fault]:
        """An amplitude shows mainly a window's middle, so its fault lasts until that has passed."""
        found = self._electrodes.faults(window.signal, window.received, sfreq)
        until = window.cue + window.signal.shape[1] // 2
        self._lingering |= {
            name: (fault, until)
            for name, fault in found.items()
            if fault in (Fault.NOISY, Fault.WEAK)
        }
        earlier = self._lingering.items()
        return {name: fault for name, (fault, end) in earlier if window.cue < end} | found

    def _start_waiting(self) -> None:
        self._waited, self._gaps = 0.0, 0
        self._missing: dict[str, Fault] = {}

    def _obstacle(self) -> str:
        if len(self._missing) == len(self._channels):
            return "the channels are flat, or their samples are missing (NaN)."
        if self._missing:
            return f"samples of {listed(self._missing)} are missing (NaN). Check the electrodes."
        if self._gaps:
            return (
                f"the timestamps show {counted(self._gaps, 'gap')}, and no window may span one. "
                "If no samples are lost, raise --max-gap, or state the true rate with data.sfreq."
            )
        return "the signal keeps breaking off before a window is complete."

    def _report(self, fault: Fault) -> str:
        """Tell of the electrodes that have one fault, and return that as a reason."""
        names = [name for name, own in self.faults.items() if own is fault]
        reason = f"{names[0]} is {fault}" if len(names) == 1 else f"several channels are {fault}"
        verb = "is" if len(names) == 1 else "are"
        self._warn(
            reason,
            f"{listed(names)} {verb} {fault}, so decisions are withheld while that lasts. Check "
            "the electrodes. If the signal is meant to be so, use --no-check-signal.",
        )
        return reason

    def _warn(self, key: str, text: str) -> None:
        if self._now - self._told.get(key, -np.inf) >= _REPEAT:
            self._told[key] = self._now
            self._tell(text)
