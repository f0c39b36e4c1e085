"""Tuning the C allocator of a process that eegdl owns."""

import ctypes
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def keep_freed_memory() -> None:
    """Stop glibc from handing each batch's buffers back to the kernel.

    The page faults of taking them again cost a third of a step. glibc cannot undo this, so only
    the ``eegdl`` program and its workers call it, and never a function that a user's program runs.
    """
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            libc = ctypes.CDLL("libc.so.6")
            libc.mallopt(_M_TRIM_THRESHOLD, 256 << 20)
            libc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
