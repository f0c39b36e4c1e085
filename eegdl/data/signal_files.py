"""Signals in plain files: float32, one channel after the other, written and read in pieces."""

import hashlib
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import IO

import numpy as np

from eegdl.errors import EegdlError, enough_space
from eegdl.signal.pieces import LazySignal, Signal, piece_bounds
from eegdl.storage import cache_root

SAMPLE_BYTES = 4
MAKE_ROOM = "Make room on that disk, or set EEGDL_CACHE to a folder on a larger one."


def write_signal(file: IO[bytes], signal: Signal, skipped: int = 0) -> None:
    """Write a signal to an empty file.

    Args:
        file: Open for writing bytes.
        signal: ``(channel, time)``.
        skipped: How many samples at the start are missing in every channel, and are not written.
    """
    n_times = signal.shape[1]
    is_lazy = isinstance(signal, LazySignal)
    bounds = piece_bounds(len(signal), skipped, n_times) if is_lazy else [(skipped, n_times)]
    for start, stop in bounds:
        for row, values in enumerate(signal[:, start:stop]):
            file.seek((row * (n_times - skipped) + start - skipped) * SAMPLE_BYTES)
            file.write(np.ascontiguousarray(values, np.float32).data)


def open_signal(
    path: Path, shape: tuple[int, int], skipped: int = 0, gaps: np.ndarray | None = None
) -> LazySignal:
    """Return the signal that ``write_signal`` wrote. The file is only open while it is read.

    Args:
        path: The file.
        shape: The number of channels and of samples, with the skipped ones.
        skipped: As it was written.
        gaps: Those of the signal, if they are known.
    """

    def read(rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        values = np.empty((len(rows), stop - start), np.float32)
        lacking = max(skipped - start, 0)
        values[:, :lacking] = np.nan
        try:
            with path.open("rb") as file:
                for row, target in zip(rows.tolist(), values[:, lacking:], strict=True):
                    file.seek((row * (shape[1] - skipped) + max(start - skipped, 0)) * SAMPLE_BYTES)
                    if file.readinto(target.data) < target.nbytes:
                        raise EOFError
        except (OSError, EOFError) as error:
            raise EegdlError(
                f"{path} was removed or damaged while it was in use. Repeat the command."
            ) from error
        return values

    return LazySignal(shape, read, gaps=gaps)


def signal_digest(signal: Signal) -> str:
    """Return the SHA-256 of a signal's values, taken one channel after the other.

    Stored models hold such digests, so that order is fixed. Recorders write in the order of time,
    so a long signal passes through a temporary file.
    """
    if not isinstance(signal, LazySignal):
        return hashlib.sha256(np.ascontiguousarray(signal).data).hexdigest()
    with enough_space(f"a temporary file in {cache_root()}", MAKE_ROOM), _temporary_file() as file:
        write_signal(file, signal)
        file.seek(0)
        return hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[arg-type]


def _temporary_file() -> IO[bytes]:
    """Prefer the cache's disk, as the system's temporary folder may lie in memory."""
    with suppress(OSError):
        cache_root().mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryFile(dir=cache_root())
    return tempfile.TemporaryFile()
