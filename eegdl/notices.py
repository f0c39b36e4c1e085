"""Notices to the user on standard error, and silence from the libraries."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LOGGERS = (
    *("lightning", "lightning.pytorch", "lightning.fabric"),
    *("pytorch_lightning", "lightning_fabric", "mne", "moabb"),
)
_is_muted = ContextVar("is_muted", default=False)


def notice(text: str) -> None:
    """Tell the user something that is not a result."""
    if not _is_muted.get():
        show_progress(text)


def show_progress(text: str) -> None:
    """Tell the user how far a long job has come. This is never held back."""
    print(f"note: {text}", file=sys.stderr, flush=True)


@contextmanager
def without_notices() -> Iterator[None]:
    """Hold back the notices of work that will be repeated, and will give them then."""
    token = _is_muted.set(True)
    try:
        yield
    finally:
        _is_muted.reset(token)


@contextmanager
def quiet() -> Iterator[None]:
    """Hold back the log lines and advice of Lightning and MNE.

    Libraries set their log level when imported, so import them before entering.
    """
    loggers = [logging.getLogger(name) for name in _LOGGERS]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"lightning|torchmetrics")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
