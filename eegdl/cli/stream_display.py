"""What ``eegdl stream`` shows at a terminal. It is apart so that ``--help`` imports no library."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from eegdl.deploy.results import Row, Status

_STALE_SECONDS = 1.5


class Display:
    """A bar per class, or a number, and the electrodes' state, on standard error.

    It says so when decisions stop.
    """

    def __init__(self, stride: float) -> None:
        self._patience = _STALE_SECONDS + stride
        self._status: Status = {"electrodes": {}, "decision": None, "withheld": None}
        self._command: Row | None = None
        self._updated: float | None = None
        console = Console(stderr=True, markup=False, emoji=False, highlight=False)
        self._live = Live(self, console=console, refresh_per_second=10, redirect_stdout=False)

    def __enter__(self) -> Display:
        self._live.start()
        return self

    def __exit__(self, *details: object) -> None:
        self._live.transient = self._updated is None
        self._live.stop()

    def update(self, status: Status) -> None:
        """Show this status from the next refresh on."""
        if status["decision"] is not self._status["decision"]:
            self._updated = time.monotonic()
        self._status = status

    def show_command(self, command: Row) -> None:
        """Show a command until the next one."""
        self._command = command

    def __rich__(self) -> RenderableType:
        parts = [self._decision()]
        if command := self._command:
            parts.append(Text(f"Last command: {command['predicted']} at {command['onset']:.2f} s"))
        electrodes = [
            Text(f"{name} {fault}", style="bold red") if fault else Text(name, style="green")
            for name, fault in self._status["electrodes"].items()
        ]
        return Group(*parts, Text("  ").join(electrodes))

    def _decision(self) -> RenderableType:
        decision = self._status["decision"]
        if reason := self._status["withheld"]:
            return Text(f"No decision: {reason}.", style="yellow")
        if decision is None or self._updated is None:
            return Text("Waiting for a full window of signal. Ctrl-C stops.", style="dim")
        if (age := time.monotonic() - self._updated) > self._patience:
            return Text(
                f"No decision for {age:.0f} s: waiting for unbroken signal.", style="yellow"
            )
        if isinstance(decision["predicted"], float):
            return Text(f"{decision['onset']:.2f} s  {decision['predicted']:.4g}", style="bold")
        bars = Table.grid(padding=(0, 2))
        for name, share in (
            (key[2:], value) for key, value in decision.items() if key.startswith("p_")
        ):
            colour = "green" if name == decision["predicted"] else "grey58"
            bar = ProgressBar(1.0, share, width=40, complete_style=colour, finished_style=colour)
            bars.add_row(Text(name), bar, f"{share:4.0%}")
        headline = f"{decision['onset']:.2f} s  {decision['predicted'] or '(undecided)'}"
        return Group(Text(headline, style="bold"), bars)
