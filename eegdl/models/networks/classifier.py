"""One or more networks as a classifier of whole trials."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from eegdl.data.trials import Trials
from eegdl.errors import EegdlError
from eegdl.models.networks.base import translate_optimizer, with_stored_names
from eegdl.models.networks.custom import build_custom
from eegdl.models.networks.fused import fused_kernels
from eegdl.models.networks.pretrained import (
    Pretrained,
    open_pretrained,
    output_layers,
    take_weights,
)
from eegdl.models.registry import get_model, is_custom
from eegdl.models.signature import Signature
from eegdl.models.spec import Facts
from eegdl.schema import Config
from eegdl.signal.layout import Layout
from eegdl.signal.windows import window_index


def derive_seed(*numbers: int) -> int:
    """Return an independent seed for each combination of numbers."""
    return int(np.random.SeedSequence([len(numbers), *numbers]).generate_state(1)[0])


def as_scores(outputs: Tensor, target_scale: Tensor | None) -> Tensor:
    """Turn logits into probabilities, or standardised numbers into ``(batch, 1)`` in their unit."""
    if target_scale is None:
        return outputs.softmax(dim=1)
    return outputs.reshape(-1, 1) * target_scale[1] + target_scale[0]


@contextmanager
def true_float32(device: torch.device) -> Iterator[None]:
    """Keep CUDA from rounding factors to TF32's ten bits, as cuDNN does unless told otherwise."""
    backends: Any = torch.backends
    kinds = [backends.cudnn.conv, backends.cudnn.rnn, backends.cuda.matmul]
    rounding = [kind for kind in kinds if device.type == "cuda" and kind.fp32_precision == "tf32"]
    for kind in rounding:
        kind.fp32_precision = "ieee"
    try:
        yield
    finally:
        for kind in rounding:
            kind.fp32_precision = "tf32"


class CellsAsChannels(nn.Sequential):
    """A layer that flattens the mesh, and a network that knows of none."""


class NetworkClassifier(nn.Module):
    """Averages probabilities over a trial's windows and over the members of an ensemble.

    With a single class name the members give a standardised number, which ``target_scale``, a mean
    and a standard deviation, brings back to the target's unit.
    """

    windows: Tensor
    target_scale: Tensor | None

    def __init__(
        self,
        config: Config,
        signature: Signature,
        seed: int = 0,
        saved: dict[str, Any] | None = None,
    ) -> None:
        """``saved`` are a stored model's ``arguments``; with them, nothing is fetched."""
        super().__init__()
        self.config, self.signature = config, signature
        index = window_index(config.data.sliding, signature.frame.length, signature.sfreq)
        self.register_buffer("windows", torch.from_numpy(index), persistent=False)
        is_number = signature.is_regression
        self.register_buffer("target_scale", torch.tensor([0.0, 1.0]) if is_number else None)
        self.layout = Layout(config.data.layout, signature.channels)
        pretrained = None
        if config.train.pretrained and saved is None:
            facts = signature.facts(config, seed)
            pretrained = open_pretrained(config.model.name, config.train.pretrained, facts)
        self.arguments = pretrained.options if pretrained else saved or {}
        """The constructor's arguments that came with pretrained weights."""
        self.pretrained_channels = pretrained.channels if pretrained else []
        self.members = nn.ModuleList()
        for member in range(config.train.ensemble):
            with torch.random.fork_rng(devices=[]):
                torch.default_generator.manual_seed(derive_seed(seed, member))
                self.members.append(self._member(derive_seed(seed, member), pretrained))
        self.eval()

    def _member(self, seed: int, pretrained: Pretrained | None) -> nn.Module:
        facts = self.signature.facts(self.config, seed)
        network = self._build(facts)
        if pretrained:
            take_weights(network, pretrained, self.output_layers(network), facts)
        if facts["mesh"] and "mesh" not in inspect.signature(type(network)).parameters:
            return CellsAsChannels(nn.Flatten(1, 2), network)
        return network

    def _build(self, facts: Facts) -> nn.Module:
        model = self.config.model
        if is_custom(model.name):
            return build_custom(model.name, facts, model.options, self.arguments)
        return get_model(model.name).build(facts, model.options)

    def output_layers(self, network: nn.Module) -> list[str]:
        """Name the layers of one of these networks that make its outputs."""
        wider = replace(self.signature, classes=(*self.signature.classes, "one more"))
        return output_layers(network, lambda: self._build(wider.facts(self.config, 0)))

    @property
    def n_parameters(self) -> int:
        """The trainable parameters of all members."""
        return sum(parameter.numel() for parameter in self.parameters() if parameter.requires_grad)

    def forward(self, x: Tensor) -> Tensor:
        """Score preprocessed ``(batch, channel, time)`` as ``(batch, class)``."""
        if self.config.data.sliding is None:
            return self._score_windows(x)
        scores = self._score_windows(self._unfold(x))
        return scores.reshape(-1, len(self.windows), scores.shape[1]).mean(dim=1)

    def _unfold(self, x: Tensor) -> Tensor:
        return x[:, :, self.windows].transpose(1, 2).flatten(0, 1)

    def _score_windows(self, x: Tensor) -> Tensor:
        x = self.layout(x)
        scores = [as_scores(member(x), self.target_scale) for member in self.members]
        return scores[0] if len(scores) == 1 else torch.stack(scores).mean(dim=0)

    @torch.no_grad()
    def probabilities(self, signal: np.ndarray) -> np.ndarray:
        """Score like ``forward``, a training batch's worth of windows at a time."""
        self.eval()
        size, count = self.config.train.batch_size, len(self.windows)
        step = max(1, size // count)
        scores = np.empty((len(signal), len(self.signature.classes)), dtype=np.float32)
        for start in range(0, len(signal), step):
            x = torch.tensor(
                signal[start : start + step], dtype=torch.float32, device=self.windows.device
            )
            windows = x if self.config.data.sliding is None else self._unfold(x)
            with true_float32(x.device), fused_kernels(self):
                block = torch.cat([self._score_windows(part) for part in windows.split(size)])
            scores[start : start + step] = block.reshape(len(x), count, -1).mean(dim=1).cpu()
        return scores

    def score_trials(self, trials: Trials, index: np.ndarray) -> np.ndarray:
        """Score some of the cached trials."""
        size = self.config.train.batch_size
        blocks = np.split(index, range(size, len(index), size))
        return np.concatenate([self.probabilities(trials.signal[block]) for block in blocks])

    def graph(self) -> nn.Module:
        """Return this module, ready for export."""
        return self.eval()

    def store(self, path: Path) -> dict[str, Any]:
        """Return each member's weights, the scale of a number, and any pretrained arguments."""
        state: dict[str, Any] = {
            "members": [with_stored_names(item, item.state_dict()) for item in self.members]
        }
        extras = {"target_scale": self.target_scale, "arguments": self.arguments or None}
        return state | {key: value for key, value in extras.items() if value is not None}

    def restore(self, state: dict[str, Any], path: Path) -> None:
        """Load each member's weights."""
        try:
            for member, weights in zip(self.members, state["members"], strict=True):
                member.load_state_dict(weights)
            if self.target_scale is not None:
                self.target_scale.copy_(state["target_scale"])
        except (KeyError, RuntimeError, ValueError) as error:
            raise EegdlError(
                f"The weights in {path} do not fit model {self.config.model.name} as it is now "
                f"defined: {error}"
            ) from error

    def translate_progress(self, progress: dict[str, Any], store: bool) -> dict[str, Any]:
        """Return the fields of a fit's progress as a checkpoint holds them, or the reverse."""
        member, progress = self.members[progress["member"]], dict(progress)
        if store and (best := progress["best"]):
            progress["best"] = best | {"weights": with_stored_names(member, best["weights"])}
        # A probe's layers are alike in both forms, and are not yet told apart on resuming.
        if progress["optimizer"] and not self.config.train.probe:
            progress["optimizer"] = translate_optimizer(member, progress["optimizer"], store)
        return progress
