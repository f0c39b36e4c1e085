"""Refusing a file that claims more than the limits allow, or more than it holds."""

import math
from pathlib import Path

from eegdl.errors import EegdlError

MAX_CHANNELS = 4096
MAX_VALUES = 2**31
MAX_SFREQ = 1e6


def check_size(
    origin: Path | str, n_channels: float, n_times: float, *, in_pieces: bool = False
) -> None:
    """Refuse a signal that is empty or beyond the limits, before it is read.

    Args:
        origin: What messages call the file.
        n_channels: The channels that it claims to have.
        n_times: The samples that it claims to have of each.
        in_pieces: Whether it is read a piece at a time, so that it may have any length.
    """
    if not 1 <= n_channels <= MAX_CHANNELS:
        raise EegdlError(
            f"{origin} claims {n_channels:,} channels; the limit is 1 to {MAX_CHANNELS:,}. "
            "If the header is damaged, export the recording again."
        )
    if not n_times >= 1:
        raise EegdlError(f"{origin} holds no samples. Export the recording again, or leave it out.")
    if n_channels * n_times > MAX_VALUES and not in_pieces:
        raise EegdlError(
            f"{origin} claims {n_channels:,} channels of {n_times:,} samples; the limit is "
            f"{MAX_VALUES:,} values in this format. Split the recording, or repair its header."
        )


def check_shape(origin: Path | str, shape: tuple[int, ...] | None) -> None:
    """Refuse an array beyond the limit, before it is read. An empty one is allowed."""
    check_size(origin, 1, max(math.prod(shape or ()), 1))


def check_rate(origin: Path | str, sfreq: float) -> None:
    """Refuse a sampling rate that no recording has."""
    if not 1 <= sfreq <= MAX_SFREQ:
        raise EegdlError(
            f"{origin} claims a sampling rate of {sfreq:g} Hz; the limit is 1 to "
            f"{MAX_SFREQ:,.0f} Hz. Correct the header or export the recording again."
        )


def truncated(path: Path, detail: str) -> EegdlError:
    """Build the error for a file that holds less than it promises."""
    return EegdlError(
        f"{path} is truncated or its header is wrong: {detail}. "
        "Copy or export the recording again, or leave it out."
    )


def unreadable(path: Path | str, seconds: float, cause: object) -> EegdlError:
    """Build the error for a long file that fails after it was opened.

    Args:
        path: The file.
        seconds: Where in the recording the piece starts that could not be read.
        cause: The library's error, or a few words.
    """
    return EegdlError(
        f"{path} cannot be read at {seconds:.0f} s: {cause}. "
        "If it is truncated or damaged, copy or export it again."
    )


def check_bytes(path: Path, promised: int, found: int) -> None:
    """Refuse a file with fewer bytes than its header promises.

    Args:
        path: The file.
        promised: The bytes that it must have at least.
        found: The bytes that it has.
    """
    if found < promised:
        raise truncated(path, f"the header promises {promised:,} bytes and there are {found:,}")
