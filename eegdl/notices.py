"""Notices to the user on standard error, and silence from the libraries."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_LOGGERS = ("lightning", "lightning.pytorch", "lightning.fabric", "mne", "moabb")


def notice(text: str) -> None:
    """Tell the user something that is not a result."""
    print(f"note: {text}", file=sys.stderr, flush=True)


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
