"""Random changes to training batches."""

import re
from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor

from eegdl.data.trials import Trials
from eegdl.errors import EegdlError, listed
from eegdl.own.names import described, load
from eegdl.schema import AugmentConfig, TrainConfig
from eegdl.schema.base import is_regression
from eegdl.signal.channels import mirror_name, normalize_name

_WORD = re.compile(r"[^\W\d_]+|\d+")
_CAMEL = re.compile(r"([a-z])([A-Z])")
_JOINED = re.compile(r"\b(left|right)(hand|fist|arm|foot|leg)")
_SIDES = {"left": "right", "right": "left", "l": "r", "r": "l", "lh": "rh", "rh": "lh"}
_SYMMETRIC = {"both_hands", "feet", "tongue", "rest", "eyes_open", "eyes_closed"}
_TURN_OFF = "set train.augment.mirror=false"


def mirror_channels(channels: Sequence[str]) -> list[int]:
    """Return the position of each channel's opposite electrode. Give ``Trials.sites``."""
    names = [normalize_name(name) for name in channels]
    opposites = [mirror_name(name) for name in names]
    unplaced = [name for name, other in zip(names, opposites, strict=True) if other is None]
    if unplaced:
        raise EegdlError(
            f"train.augment.mirror needs 10-05 electrode names, and the side of {listed(unplaced)} "
            f"is unknown. Rename them, leave them out of data.channels, or {_TURN_OFF}."
        )
    lone = [name for name, other in zip(names, opposites, strict=True) if other not in names]
    if lone:
        raise EegdlError(
            f"train.augment.mirror needs a symmetric montage, and no electrode lies opposite "
            f"{listed(lone)}. Leave them out of data.channels, or {_TURN_OFF}."
        )
    if opposites == names:
        raise EegdlError(
            f"train.augment.mirror has nothing to swap, as {listed(names)} lie on the midline. "
            f"Add electrodes from both sides, or {_TURN_OFF}."
        )
    return [names.index(str(other)) for other in opposites]


def _words(name: str) -> list[str]:
    """Split ``left_hand``, ``LeftHand`` or ``lefthand`` into lower-case words."""
    spaced = " ".join(_WORD.findall(_CAMEL.sub(r"\1 \2", name)))
    return _JOINED.sub(r"\1 \2", spaced.lower()).split()


def mirror_classes(classes: Sequence[str]) -> list[int]:
    """Return the position of each class's mirror image: its own, if its name has no side."""
    if is_regression(classes):
        raise EegdlError(
            "train.augment.mirror swaps left and right classes, and the target is a number, whose "
            f"mirror image is unknown. Use another augmentation, and {_TURN_OFF}."
        )
    names = [_words(name) for name in classes]
    order = []
    for index, words in enumerate(names):
        opposite = [_SIDES.get(word, word) for word in words]
        if opposite != words and (names.count(opposite), names.count(words)) != (1, 1):
            raise EegdlError(
                f"train.augment.mirror turns class {classes[index]} into '{' '.join(opposite)}', "
                f"which is not exactly one of {listed(classes)}. Use both sides, or {_TURN_OFF}."
            )
        order.append(index if opposite == words else names.index(opposite))
    return order


def mirror(x: Tensor, y: Tensor, channels: Tensor, classes: Tensor) -> tuple[Tensor, Tensor]:
    """Reorder the channels and relabel a random half of a batch.

    Args:
        x: The signal, ``(batch, channel, time)``.
        y: The labels, ``(batch,)``.
        channels: The position of each channel's opposite, ``(channel,)``.
        classes: The position of each class's mirror image, ``(class,)``.
    """
    chosen = torch.rand(len(x), device=x.device) < 0.5
    order = torch.where(chosen[:, None], channels, torch.arange(len(channels), device=x.device))
    trials = torch.arange(len(x), device=x.device)[:, None]
    return x[trials, order], torch.where(chosen, classes[y], y)


def recombine(x: Tensor, y: Tensor, segments: int) -> Tensor:
    """Take each time segment of each trial from a random trial of its class in the batch.

    Args:
        x: The signal, ``(batch, channel, time)``.
        y: The labels, ``(batch,)``.
        segments: Into how many parts of about equal length a trial is divided.
    """
    donors = torch.multinomial((y[:, None] == y).float(), segments, replacement=True)
    pieces = x.tensor_split(segments, dim=2)
    return torch.cat([piece[rows] for piece, rows in zip(pieces, donors.T, strict=True)], dim=2)


def shift(x: Tensor, most: int) -> Tensor:
    """Move each trial by up to ``most`` samples either way, reflecting it into the gap."""
    padded = torch.nn.functional.pad(x, (most, most), mode="reflect")
    starts = torch.randint(2 * most + 1, (len(x),), device=x.device)
    return padded.unfold(2, x.shape[2], 1)[torch.arange(len(x), device=x.device), :, starts]


def add_noise(x: Tensor, level: float) -> Tensor:
    """Add white noise of ``level`` times each trial's SD. Electrode offsets do not count."""
    spread = (x - x.mean(2, keepdim=True)).square().mean((1, 2), keepdim=True).sqrt()
    return torch.addcmul(x, torch.randn_like(x), spread, value=level)


def drop_channels(x: Tensor, probability: float) -> Tensor:
    """Set each channel of each trial to zero with this probability."""
    return x * (torch.rand(*x.shape[:2], 1, device=x.device) >= probability)


def _outside_stretch(x: Tensor, widest: int) -> Tensor:
    """Return ``(batch, 1, last axis)``: False on one random stretch of 0 to ``widest`` places."""
    length = x.shape[2]
    widths = torch.randint(widest + 1, (len(x), 1, 1), device=x.device)
    starts = (torch.rand(len(x), 1, 1, device=x.device) * (length - widths + 1)).long()
    places = torch.arange(length, device=x.device)
    return (places < starts) | (places >= starts + widths)


def mask_time(x: Tensor, widest: int) -> Tensor:
    """Set one stretch of up to ``widest`` samples to zero in each trial, in all its channels."""
    return x * _outside_stretch(x, widest)


def mask_frequencies(x: Tensor, widest: int) -> Tensor:
    """Remove one band of up to ``widest`` Fourier bins from each trial, in all its channels."""
    spectrum = torch.fft.rfft(x)
    return torch.fft.irfft(spectrum * _outside_stretch(spectrum, widest), x.shape[2])


class Augment:
    """Applies the configured changes to a batch, drawing from PyTorch's global generator.

    Args:
        config: The ``train.augment`` settings.
        channels: The electrodes' sites, as ``Trials.sites`` gives them.
        classes: The classes' names; none for windows without labels.
        sfreq: The sampling rate in Hz.
        keeps_rows: Whether each row must stay one trial, because a batch says whose it is.
    """

    def __init__(
        self,
        config: AugmentConfig,
        channels: Sequence[str],
        classes: Sequence[str],
        sfreq: float,
        keeps_rows: bool = False,
    ) -> None:
        self.config, self.sfreq = config, sfreq
        self.own: Any = load(config.own, "train.augment.own") if config.own else None
        self._classes, self._keeps_rows = classes, keeps_rows
        self.largest_shift = round(config.shift * sfreq)
        self.widest_time_mask = round(config.time_mask * sfreq)
        for key, samples in (("shift", self.largest_shift), ("time_mask", self.widest_time_mask)):
            if (seconds := getattr(config, key)) and not samples:
                raise EegdlError(
                    f"train.augment.{key}={seconds:g} is less than one sample at {sfreq:g} Hz. "
                    "Give it in seconds, such as 0.1, or 0 to turn it off."
                )
        if config.recombine and keeps_rows:
            raise EegdlError(
                "train.augment.recombine joins segments of several people's trials, so "
                "train.batch_info could not say whose trial the result is. Remove one of them."
            )
        self.swaps: tuple[Tensor, Tensor] | None = None
        self.notes: list[str] = []
        """What the user should know of the mirroring."""
        if config.recombine and is_regression(classes):
            raise EegdlError(
                "train.augment.recombine joins segments of trials of one class, and the target is "
                "a number. Set train.augment.recombine=0."
            )
        if config.mirror:
            self._plan_mirror(channels, classes)

    @classmethod
    def of(cls, train: TrainConfig, trials: Trials) -> Self:
        """Return the augmentation that a run's settings ask for on its trials."""
        return cls(train.augment, trials.sites, trials.classes, trials.sfreq, train.batch_info)

    def _plan_mirror(self, channels: Sequence[str], classes: Sequence[str]) -> None:
        try:
            places, labels = mirror_channels(channels), mirror_classes(classes)
        except EegdlError as error:
            if self.config.mirror != "auto":
                raise
            self.notes.append(f"Trials are not mirrored: {str(error).partition('. ')[0]}.")
            return
        self.swaps = torch.tensor(places), torch.tensor(labels or [0])
        # Classes such as ``grasp`` or ``T1`` may have a side that is not named.
        kept = [name for i, name in enumerate(classes) if labels[i] == i and name not in _SYMMETRIC]
        if kept:
            self.notes.append(
                f"Mirrored trials of {listed(kept)} keep their label. If these classes have a "
                f"side, put left or right in their names, or {_TURN_OFF}."
            )

    def __call__(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        """Return changed trials ``(batch, channel, time)`` and labels; the inputs are kept."""
        config = self.config
        self._check_length(x.shape[2])
        if self.swaps:
            x, y = mirror(x, y, *(order.to(x.device) for order in self.swaps))
        if config.recombine:
            x = recombine(x, y, config.recombine)
        if self.largest_shift:
            x = shift(x, self.largest_shift)
        if config.noise:
            x = add_noise(x, config.noise)
        if config.channel_dropout:
            x = drop_channels(x, config.channel_dropout)
        if self.widest_time_mask:
            x = mask_time(x, self.widest_time_mask)
        if config.frequency_mask:
            x = mask_frequencies(x, self._widest_band(x.shape[2]))
        return self._apply_own(x, y) if config.own else (x, y)

    def _widest_band(self, n_times: int) -> int:
        """Return ``frequency_mask`` in Fourier bins of a window of ``n_times`` samples."""
        hertz, spacing = self.config.frequency_mask, self.sfreq / n_times
        if not spacing <= hertz < self.sfreq / 2:
            raise EegdlError(
                f"train.augment.frequency_mask={hertz:g} does not suit windows of {n_times} "
                f"samples at {self.sfreq:g} Hz. Give it in Hz, from {spacing:g} to less than "
                f"{self.sfreq / 2:g}."
            )
        return int(hertz * n_times / self.sfreq)

    def _apply_own(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        """Call the user's function, and refuse what a fit would misread."""
        key = f"train.augment.own={self.config.own}"
        duty = (
            "It must take the signal (batch, channel, time) and the labels (batch,), and return "
            "both in the same form; class shares (batch, class) may stand for labels."
        )
        try:
            result = self.own(x.clone(), y.clone())
        except Exception as error:
            raise EegdlError(f"{key} fails ({described(error)}). {duty}") from error
        parts = list(result) if isinstance(result, tuple | list) else [result]
        if len(parts) == 2 and all(isinstance(part, Tensor) and part.ndim for part in parts):
            signal, labels = parts
            rows = len(x) if self._keeps_rows else len(signal)
            is_number = y.is_floating_point()
            is_same = labels.shape == (rows,) and labels.is_floating_point() == is_number
            is_shares = labels.shape == (rows, len(self._classes)) and not is_number
            if signal.shape == (rows, *x.shape[1:]) and (is_same or is_shares):
                return signal.to(x.dtype), labels.to(y.dtype if is_same else x.dtype)
        found = [
            f"{part.dtype} {tuple(part.shape)}" if isinstance(part, Tensor) else type(part).__name__
            for part in parts
        ]
        raise EegdlError(f"{key} returns {listed(found)} for a batch of {tuple(x.shape)}. {duty}")

    def _check_length(self, n_times: int) -> None:
        if self.largest_shift >= n_times:
            raise EegdlError(
                f"train.augment.shift={self.config.shift:g} would move a window of "
                f"{n_times / self.sfreq:g} s by its whole length. Give fewer seconds."
            )
        if self.widest_time_mask >= n_times:
            raise EegdlError(
                f"train.augment.time_mask={self.config.time_mask:g} could mask all of a window of "
                f"{n_times / self.sfreq:g} s. Give fewer seconds."
            )
        if self.config.recombine > n_times:
            raise EegdlError(
                f"train.augment.recombine={self.config.recombine} is more segments than a window "
                f"has samples ({n_times}). Give fewer, such as 4."
            )
