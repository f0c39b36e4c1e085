"""What a model takes in and gives out."""

import math
from dataclasses import dataclass

from eegdl.data.trials import Frame, Trials
from eegdl.models.spec import Facts
from eegdl.schema import Config
from eegdl.schema.base import is_regression
from eegdl.signal.windows import window_index


@dataclass(frozen=True)
class Signature:
    """The classes, in output order, and the raw input that a model needs."""

    classes: tuple[str, ...]
    channels: tuple[str, ...]
    sfreq: float
    n_times: int
    """Input samples: the window and both margins."""
    offset: int
    """The first input sample's position relative to the cue."""
    margin: int = 0

    @classmethod
    def of(cls, trials: Trials) -> "Signature":
        """Return the signature of a model that is trained on these trials."""
        frame = trials.frame
        n_times, offset = frame.length + 2 * frame.margin, frame.start - frame.margin
        return cls(trials.classes, trials.channels, trials.sfreq, n_times, offset, frame.margin)

    def facts(self, config: Config, seed: int) -> Facts:
        """Return what a model's constructor may ask for. On a mesh, the cells are the channels."""
        from eegdl.signal.layout import Layout

        data, mesh = config.data, Layout(config.data.layout, self.channels).shape
        cells = tuple(f"cell {i}" for i in range(math.prod(mesh))) if mesh else self.channels
        return {
            "n_channels": len(cells),
            "n_times": window_index(data.sliding, self.frame.length, self.sfreq).shape[1],
            "n_classes": len(self.classes),
            "sfreq": self.sfreq,
            "channels": cells,
            "classes": self.classes,
            "mesh": mesh,
            "passband": data.band,
            "frequencies": data.frequencies,
            "seed": seed,
        }

    @property
    def is_regression(self) -> bool:
        """Whether the target is a number rather than a class."""
        return is_regression(self.classes)

    @property
    def frame(self) -> Frame:
        """Where to cut the input."""
        return Frame(self.offset + self.margin, self.n_times - 2 * self.margin, self.margin)
