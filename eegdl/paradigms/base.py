"""What a paradigm brings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

Options = Mapping[str, Any]
"""Settings by dotted key."""

_HIGHEST_SHARE = 0.45
"""A band ends below this share of the sampling rate, which leaves room for the filter's slope."""
_SLOW_BIN = 0.05
"""Seconds over which the candidate for slow potentials averages."""
SHORT_TRIAL = 1.2
"""Seconds. A trial that is no longer holds a wave more readily than a change of rhythm."""


@dataclass(frozen=True)
class Study:
    """What the choice of candidates may rest on. None stands for a fact that is not known."""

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
    window: tuple[float, float] | None = None
    """Start and end of a trial in seconds from its cue; None if the trials follow no cue."""
    is_across_people: bool = False
    """The folds test on other people than they train on."""

    @property
    def is_short(self) -> bool:
        """Whether the trials follow cues and last a moment only."""
        return self.window is not None and self.window[1] - self.window[0] <= SHORT_TRIAL

    def slow_potentials(self) -> list[Options]:
        """Return the candidate for what any high-pass would remove, if the trials follow cues.

        It is LDA on unfiltered means over time, less the first mean, which holds the offset.
        """
        if self.window is None or self.window[1] - self.window[0] < 2 * _SLOW_BIN:
            return []
        baseline = [self.window[0], round(self.window[0] + _SLOW_BIN, 6)]
        return [{**self.candidate("evoked_lda", None, width=_SLOW_BIN), "data.baseline": baseline}]

    def candidate(self, model: str, band: tuple[float, float] | None, **options: Any) -> Options:
        """Return the settings of one candidate.

        Args:
            model: The model's name.
            band: Its ``data.band`` in Hz, which is narrowed to what the sampling rate holds. None
                leaves the signal unfiltered.
            options: The model's own options.
        """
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
    """Each trial is a command, so bits per minute have a meaning."""
