"""What every benchmark is given, and what it gives back."""

import os
import statistics
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from eegdl.configuration import resolve
from eegdl.schema import Config


@dataclass(frozen=True)
class Setting:
    data: Path
    scratch: Path
    epochs: int
    smoke: bool
    scaled: bool
    """Time braindecode on one fold a core, and scale that to all folds."""

    @property
    def overrides(self) -> list[str]:
        """What turns a PhysioNet preset into the benchmark's."""
        size = ["data.subjects=1-2", "split.folds=2", "train.epochs=1"]
        return [f"data.path={self.data}", *(size if self.smoke else ["data.subjects=1-20"])]

    def config(self, model: str, *overrides: str) -> Config:
        return resolve(f"physionet-{model}", *self.overrides, *overrides)

    def folder(self) -> Path:
        """Return a new, empty folder."""
        return Path(tempfile.mkdtemp(dir=self.scratch))


@dataclass(frozen=True)
class Row:
    """A line of the table. The result must reach ``least``, or stay within ``most``."""

    work: str
    measured: str
    result: float
    unit: str
    least: float | None = None
    most: float | None = None

    def __str__(self) -> str:
        if self.least is not None:
            target, met = f"at least {self.least:g}", self.result >= self.least
        else:
            target, met = f"at most {self.most:g}", self.result <= self.most
        cells = self.work, self.measured, f"{self.result:.2f}{self.unit}", target + self.unit
        return f"| {' | '.join(cells)} | {'yes' if met else 'no'} |"


def thread_counts() -> list[int]:
    """Return the powers of two below the number of cores, and that number."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return sorted({min(2**power, cores) for power in range(cores.bit_length() + 1)})


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """Return the median wall time of ``work``."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)
