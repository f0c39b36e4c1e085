"""One progress display for all folds, on standard error."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskID,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

CurveRow = dict[str, float]
"""One row of a fold's learning curves: ``member``, ``epoch`` (from 1) and all that was logged."""


class Stage(NamedTuple):
    """How far a fold has come."""

    share: float
    """Of all its work, from 0 to 1."""
    epoch: int
    """The epochs done of the network that is being trained."""
    loss: float | None
    """That epoch's training loss, if there is one."""
    scores: CurveRow | None = None
    """That epoch's row of the fold's curves; None in the inner fits of a search."""

    def __str__(self) -> str:
        return f"epoch {self.epoch}" + ("" if self.loss is None else f", loss {self.loss:.3f}")


Report = Callable[[Stage], None]


def fold_name(number: int | None) -> str:
    """Return what the user sees a fold called."""
    return "the fit on all subjects" if number is None else f"fold {number}"


class FoldProgress:
    """A bar over folds, and each running fold's epoch and loss; in a log, one line per fold."""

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
        self._stages: dict[int | None, Stage] = {}

    def _heading(self) -> str:
        return f"{self._title}: {self._finished}/{len(self._shares)} fits"

    def __enter__(self) -> Self:
        self._bars.start()
        return self

    def __exit__(self, *error: object) -> None:
        if not self._bars.disable:
            self._bars.stop()

    def _label(self, fold: int | None) -> str:
        stage = self._stages.get(fold)
        return f"{fold_name(fold)}, {stage}" if stage else fold_name(fold)

    def advance(self, fold: int | None, stage: Stage) -> None:
        """Show how far a fold has come."""
        self._shares[fold], self._stages[fold] = stage.share, stage
        label = f"  {self._label(fold)}"
        if fold not in self._running:
            self._running[fold] = self._bars.add_task(label, total=1)
        self._bars.update(self._running[fold], completed=stage.share, description=label)
        self._bars.update(self._overall, completed=sum(self._shares.values()))

    def finish(self, fold: int | None) -> None:
        """Show a fold as done."""
        self._finished += 1
        self._shares[fold] = 1.0
        if fold in self._running:
            self._bars.remove_task(self._running.pop(fold))
        done = sum(self._shares.values())
        self._bars.update(self._overall, completed=done, description=self._heading())
        if self._bars.disable:
            self._console.print(f"{self._heading()} done ({self._label(fold)})", soft_wrap=True)
