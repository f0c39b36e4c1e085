"""One or more networks as a classifier of whole trials."""

import inspect
import math
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from eegdl.data.trials import Trials
from eegdl.errors import EegdlError
from eegdl.models.registry import get_model, is_custom
from eegdl.models.signature import Signature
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


class NetworkClassifier(nn.Module):
    """Averages probabilities over a trial's windows and over the members of an ensemble.

    With a single class name the members give a standardised number, which ``target_scale``, a mean
    and a standard deviation, brings back to the target's unit.
    """

    windows: Tensor
    target_scale: Tensor | None

    def __init__(self, config: Config, signature: Signature, seed: int = 0) -> None:
        super().__init__()
        self.config, self.signature = config, signature
        index = window_index(config.data.sliding, signature.frame.length, signature.sfreq)
        self.register_buffer("windows", torch.from_numpy(index), persistent=False)
        is_number = len(signature.classes) == 1
        self.register_buffer("target_scale", torch.tensor([0.0, 1.0]) if is_number else None)
        self.layout = Layout(config.data.layout, signature.channels)
        self.members = nn.ModuleList()
        for member in range(config.train.ensemble):
            with torch.random.fork_rng(devices=[]):
                torch.default_generator.manual_seed(derive_seed(seed, member))
                self.members.append(self._build(index.shape[1], derive_seed(seed, member)))
        self.eval()

    def _build(self, n_times: int, seed: int) -> nn.Module:
        model, mesh, signature = self.config.model, self.layout.shape, self.signature
        cells = [f"cell {i}" for i in range(math.prod(mesh))] if mesh else signature.channels
        facts = {
            "n_channels": len(cells),
            "n_times": n_times,
            "n_classes": len(signature.classes),
            "sfreq": signature.sfreq,
            "channels": tuple(cells),
            "classes": signature.classes,
            "mesh": mesh,
            "passband": self.config.data.band,
            "frequencies": self.config.data.frequencies,
            "seed": seed,
        }
        if is_custom(model.name):
            from eegdl.models.networks.custom import build_custom

            network = build_custom(model.name, facts, model.options)
        else:
            network = get_model(model.name).build(facts, model.options)
        if mesh and "mesh" not in inspect.signature(type(network)).parameters:
            return nn.Sequential(nn.Flatten(1, 2), network)
        return network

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
        """Return each member's weights, and the scale of a number."""
        state = {"members": [dict(member.state_dict()) for member in self.members]}
        return state if self.target_scale is None else {**state, "target_scale": self.target_scale}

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
