"""The terminal display of ``eegdl stream``."""

import time
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

_STALE_SECONDS = 1.5


class Display:
    """A bar for each class, or a number, on standard error. It says so when decisions stop."""

    def __init__(self, stride: float) -> None:
        self._patience = _STALE_SECONDS + stride
        self._decision: dict[str, Any] | None = None
        self._updated = 0.0
        console = Console(stderr=True, markup=False, emoji=False, highlight=False)
        self._live = Live(self, console=console, refresh_per_second=10, redirect_stdout=False)

    def __enter__(self) -> "Display":
        self._live.start()
        return self

    def __exit__(self, *details: object) -> None:
        self._live.transient = self._decision is None
        self._live.stop()

    def update(self, decision: dict[str, Any]) -> None:
        """Show this decision from the next refresh on."""
        self._decision, self._updated = decision, time.monotonic()

    def __rich__(self) -> RenderableType:
        decision, age = self._decision, time.monotonic() - self._updated
        if decision is None:
            return Text("Waiting for a full window of signal. Ctrl-C stops.", style="dim")
        if age > self._patience:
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
