"""What a model takes in and gives out."""

from dataclasses import dataclass

from eegdl.data.trials import Frame, Trials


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

    @property
    def frame(self) -> Frame:
        """Where to cut the input."""
        return Frame(self.offset + self.margin, self.n_times - 2 * self.margin, self.margin)
