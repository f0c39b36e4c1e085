"""What a paradigm brings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

Options = Mapping[str, Any]
"""Settings by dotted key."""

_HIGHEST_SHARE = 0.45


@dataclass(frozen=True)
class Study:
    """What the choice of candidates may rest on. None is not known."""

    sfreq: float | None
    n_channels: int | None
    is_regression: bool
    has_rest: bool
    """Some class has no flicker."""
    is_sure: bool
    """The paradigm is named or evident, not just likely from the timing."""
    is_all_eeg: bool = True
    """No EOG, EMG or other such channel is among the inputs."""
    is_sleep: bool = False

    def candidate(self, model: str, band: tuple[float, float] | None, **options: Any) -> Options:
        """Return a model with its options, on as much of a band in Hz as the rate holds."""
        edges: list[float | None] | None = None
        if band:
            top = min(band[1], int(_HIGHEST_SHARE * self.sfreq)) if self.sfreq else band[1]
            edges = [band[0] if 2 * band[0] <= top else None, top]
        named = {f"model.{name}": value for name, value in options.items()}
        return {"model.name": model, **named, "data.band": edges}


@dataclass(frozen=True)
class Paradigm:
    """A kind of experiment. It names models and figures; their own packages have them."""

    title: str
    defaults: Options
    """Settings that rank below the user's and the model's."""
    candidates: Callable[[Study], list[Options]]
    """What ``model.name=auto`` tries. Of equals, the first is taken."""
    figures: tuple[str, ...]
    """The report's sections on the signal."""
    is_communication: bool = False
    """Each trial is a command, so bits a minute have a meaning."""
