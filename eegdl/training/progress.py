"""One progress display for all folds, on standard error."""

from collections.abc import Sequence
from typing import Self

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskID,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)


def fold_name(number: int | None) -> str:
    """Return what the user sees a fold called."""
    return "the fit on all subjects" if number is None else f"fold {number}"


class FoldProgress:
    """A bar over folds and one over each running fold's epochs; in a log, a line a fold."""

    def __init__(self, title: str, folds: Sequence[int | None]) -> None:
        self._title, self._shares, self._finished = title, dict.fromkeys(folds, 0.0), 0
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._bars = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TextColumn("{task.percentage:3.0f} %"),
            TimeElapsedColumn(),
            TimeRemainingColumn(),
            console=self._console,
            refresh_per_second=4,
            transient=True,
            disable=not self._console.is_terminal,
        )
        self._overall = self._bars.add_task(self._heading(), total=len(folds))
        self._running: dict[int | None, TaskID] = {}

    def _heading(self) -> str:
        return f"{self._title}: {self._finished}/{len(self._shares)} fits"

    def __enter__(self) -> Self:
        self._bars.start()
        return self

    def __exit__(self, *error: object) -> None:
        if not self._bars.disable:
            self._bars.stop()

    def advance(self, fold: int | None, share: float) -> None:
        """Show the share of a fold's epochs that is done."""
        if fold not in self._running:
            self._running[fold] = self._bars.add_task(f"  epochs of {fold_name(fold)}", total=1)
        self._shares[fold] = share
        self._bars.update(self._running[fold], completed=share)
        self._bars.update(self._overall, completed=sum(self._shares.values()))

    def finish(self, fold: int | None) -> None:
        """Show a fold as done."""
        self._finished += 1
        self.advance(fold, 1.0)
        self._bars.remove_task(self._running.pop(fold))
        self._bars.update(self._overall, description=self._heading())
        if self._bars.disable:
            self._console.print(f"{self._heading()} done ({fold_name(fold)})", soft_wrap=True)
