"""Refusing options with which a network cannot be built."""

from eegdl.errors import EegdlError


def check_sizes(model: str, **sizes: int) -> None:
    """Refuse a count or a length below one."""
    for name, size in sizes.items():
        if size < 1:
            raise EegdlError(f"model.{name} of {model} is {size}. Set it to 1 or more.")


def check_dropout(model: str, **rates: float) -> None:
    """Refuse a dropout rate outside [0, 1)."""
    for name, rate in rates.items():
        if not 0 <= rate < 1:
            raise EegdlError(f"model.{name} of {model} is {rate}. Set it from 0 to below 1.")


def check_length(model: str, n_times: int, needed: int, options: str) -> None:
    """Refuse trials that the network's pooling would reduce to nothing.

    Args:
        model: The network's name.
        n_times: Samples per trial.
        needed: The fewest samples that the network takes.
        options: The keys that lower that number, as the message should name them.
    """
    if n_times < needed:
        raise EegdlError(
            f"{model} needs at least {needed} samples per trial, and these have {n_times}. "
            f"Lengthen data.window or data.sliding.length, or lower {options}."
        )
