"""What a paradigm brings."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

Options = Mapping[str, Any]
"""Settings by dotted key."""


@dataclass(frozen=True)
class Paradigm:
    """A kind of experiment. It names models, controls and figures; their own packages have them."""

    title: str
    defaults: Options
    """Settings that rank below the user's and the model's."""
    candidates: tuple[Options, ...]
    """What ``model.name=auto`` tries. Of equals, the first is taken."""
    controls: tuple[str, ...]
    """The audit's controls that make sense here, beside those that always do."""
    figures: tuple[str, ...]
    """The report's sections on the signal."""
    is_communication: bool = False
    """Each trial is a command, so bits a minute have a meaning."""
