"""One or more networks as a classifier of whole trials."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cached_property
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from eegdl.data.trials import Trials
from eegdl.errors import EegdlError, listed
from eegdl.models.networks.accounting import WeightAccount, describe_account, match_exactly
from eegdl.models.networks.base import translate_optimizer, with_present_names, with_stored_names
from eegdl.models.networks.custom import build_custom, noise_batch, with_zeros_filled
from eegdl.models.networks.fused import fused_kernels
from eegdl.models.networks.outputs import (
    are_probabilities,
    as_scores,
    evaluating,
    last_call,
    layer_of,
    output_features,
    resized_weights,
)
from eegdl.models.networks.pretrained import Pretrained, open_pretrained, take_weights
from eegdl.models.registry import get_model, is_custom
from eegdl.models.signature import Signature
from eegdl.models.spec import Facts
from eegdl.notices import notice
from eegdl.own.names import run_as_own
from eegdl.schema import Config
from eegdl.signal.layout import Layout
from eegdl.signal.windows import window_index


def derive_seed(*numbers: int) -> int:
    """Return an independent seed for each combination of numbers."""
    return int(np.random.SeedSequence([len(numbers), *numbers]).generate_state(1)[0])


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


def without_mesh(member: nn.Module) -> nn.Module:
    """Return a member's network, without the layer that may flatten a mesh for it."""
    return member[1] if isinstance(member, CellsAsChannels) else member


class NetworkClassifier(nn.Module):
    """Averages probabilities over a trial's windows and over the members of an ensemble.

    When the target is a number, the members give it standardised, and ``target_scale``, a mean and
    a standard deviation, brings it back to the target's unit.

    Args:
        config: The run's configuration.
        signature: What the model takes in and gives out.
        seed: Decides the members' first weights.
        saved: A stored model's ``arguments``. With them, no pretrained weights are fetched.

    Attributes:
        arguments: The constructor's arguments that came with pretrained weights.
        weight_account: What became of the stored weights from which the members start, if any.
        notes: What the user should be told of those weights, and of the outputs.
        gives_probabilities: Whether the members end in a softmax of their own.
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
        super().__init__()
        self.config, self.signature = config, signature
        index = window_index(config.data.sliding, signature.frame.length, signature.sfreq)
        self.register_buffer("windows", torch.from_numpy(index), persistent=False)
        is_number = signature.is_regression
        self.register_buffer("target_scale", torch.tensor([0.0, 1.0]) if is_number else None)
        self.layout = Layout(config.data.layout, signature.channels)
        pretrained = None
        if config.train.pretrained and saved is None:
            pretrained = open_pretrained(config, signature.facts(config, seed))
        self.arguments = pretrained.options if pretrained else saved or {}
        self.weight_account: WeightAccount | None = None
        self.notes: list[str] = []
        self.members = nn.ModuleList()
        for member in range(config.train.ensemble):
            with torch.random.fork_rng(devices=[]):
                torch.default_generator.manual_seed(derive_seed(seed, member))
                self.members.append(self._member(derive_seed(seed, member)))
        if pretrained:
            self._start_from_pretrained(pretrained)
        self.gives_probabilities = is_custom(config.model.name) and self._ends_in_softmax()
        if self.gives_probabilities and hasattr(self.network, "training_step"):
            self.notes.append(
                f"{config.model.name} returns probabilities, which are scored as they are. A "
                "training_step of its own must not hand them to cross_entropy, which takes logits."
            )
        self.eval()

    def _member(self, seed: int) -> nn.Module:
        facts = self.signature.facts(self.config, seed)
        network = self.build_network(facts)
        if facts["mesh"] and "mesh" not in inspect.signature(type(network)).parameters:
            return CellsAsChannels(nn.Flatten(1, 2), network)
        return network

    def build_network(self, facts: Facts) -> nn.Module:
        """Return a further, untrained network of this model for the given data."""
        model = self.config.model
        if is_custom(model.name):
            return build_custom(model.name, facts, model.options, self.arguments)
        return get_model(model.name).build(facts, model.options)

    @property
    def network(self) -> nn.Module:
        """The first member's network."""
        return without_mesh(self.members[0])

    def _noise(self) -> Tensor:
        facts = self.signature.facts(self.config, 0)
        return noise_batch(self.network, facts).to(self.windows.device)

    def _ends_in_softmax(self) -> bool:
        network, name = self.network, self.config.model.name
        with (
            run_as_own(name),
            torch.random.fork_rng(devices=[]),
            torch.no_grad(),
            evaluating(network),
            with_zeros_filled(network),
        ):
            return are_probabilities(network(self._noise()))

    def _resized_for(self, **changes: Any) -> list[str]:
        """Name the network's weights that have another shape for another signature."""
        other = replace(self.signature, **changes)
        return resized_weights(
            self.network, lambda: self.build_network(other.facts(self.config, 0))
        )

    @cached_property
    def output_layers(self) -> list[str]:
        """The layers of a member's network whose size follows the number of outputs.

        If no such network can be built, it is the last layer with weights that the network calls.
        """
        learnt = [name for name, _ in self.network.named_parameters()]
        resized = self._resized_for(classes=(*self.signature.classes, "one more"))
        if layers := [layer_of(name) for name in resized if name in learnt]:
            return list(dict.fromkeys(layers))
        layers = list(dict.fromkeys(map(layer_of, learnt)))
        with torch.random.fork_rng(devices=[]):
            called = last_call(self.network, layers, self._noise())
        return [called[0]] if called else layers[-1:]

    def _start_from_pretrained(self, pretrained: Pretrained) -> None:
        channels, withheld = self.signature.channels, []
        if pretrained.has_other_electrodes(channels):
            # Most networks take any number of channels, and some only an even one.
            withheld = self._resized_for(channels=channels[1:] or channels * 2)
            withheld = withheld or self._resized_for(channels=channels[2:] or channels * 3)
        for member in self.members:
            arguments = pretrained, self.output_layers, withheld, self._noise()
            self.weight_account = take_weights(without_mesh(member), *arguments)
        assert self.weight_account is not None
        self.notes.append(describe_account(self.weight_account, pretrained.origin))
        if pretrained.has_other_channels(channels):
            effect = " Weights that belong to single channels start afresh." if withheld else ""
            self.notes.append(
                f"{pretrained.origin} was trained on the channels {listed(pretrained.channels)}, "
                f"and gets {listed(channels)}.{effect}"
            )

    def start_from_stored(self, state: dict[str, Any]) -> list[str]:
        """Give each member those weights of a stored model that fit it, and name the others."""
        for member, stored in zip(self.members, cycle(state["members"]), strict=False):
            network, weights = without_mesh(member), with_present_names(member, stored)
            if network is not member:
                weights = {key.removeprefix("1."): value for key, value in weights.items()}
            match = match_exactly(network, weights)
            network.load_state_dict(match.weights, strict=False)
            self.weight_account = match.account
        return list(dict.fromkeys(match.account["fresh"] + match.account["unused"]))

    def freeze_for_probe(self, member: nn.Module) -> None:
        """Let a member train only its output layers and the weights that start afresh.

        The rest takes no gradient, runs without dropout and keeps its batch-norm statistics.
        """
        network = without_mesh(member)
        fresh = set(self.weight_account["fresh"] if self.weight_account else ())
        counting = {layer_of(name) for name, _ in network.named_buffers() if name in fresh}
        for name, layer in network.named_modules():
            has_statistics = name in counting and getattr(layer, "track_running_stats", False)
            layer.training = name in self.output_layers or has_statistics
        for name, parameter in network.named_parameters():
            is_output = layer_of(name) in self.output_layers
            parameter.requires_grad_(is_output or (name in fresh and parameter.requires_grad))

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

    def network_input(self, x: Tensor) -> Tensor:
        """Turn preprocessed ``(batch, channel, time)`` into what ``network`` takes.

        With ``data.sliding``, each trial gives a row per window.
        """
        return self._arranged(x if self.config.data.sliding is None else self._unfold(x))

    def _arranged(self, windows: Tensor) -> Tensor:
        x = self.layout(windows)
        return x.flatten(1, 2) if isinstance(self.members[0], CellsAsChannels) else x

    def _score_windows(self, x: Tensor) -> Tensor:
        x = self.layout(x)
        scores = [member(x) for member in self.members]
        if not self.gives_probabilities:
            scores = [as_scores(outputs, self.target_scale) for outputs in scores]
        return scores[0] if len(scores) == 1 else torch.stack(scores).mean(dim=0)

    def probabilities(self, signal: np.ndarray) -> np.ndarray:
        """Score preprocessed ``(trial, channel, time)`` as ``forward`` does, in bounded memory."""
        with nullcontext() if is_custom(self.config.model.name) else fused_kernels(self):
            blocks = self._trial_means(self._score_windows, signal)
        return np.concatenate([np.empty((0, len(self.signature.classes)), np.float32), *blocks])

    def embed(self, signal: np.ndarray) -> np.ndarray:
        """Map preprocessed ``(trial, channel, time)`` to the output layer's input.

        The result is ``(trial, feature)``: the mean over a trial's windows, with the members of an
        ensemble side by side.
        """

        def features(x: Tensor) -> Tensor:
            x, networks = self._arranged(x), map(without_mesh, self.members)
            return torch.cat([output_features(net, self.output_layers, x) for net in networks], 1)

        return np.concatenate(self._trial_means(features, signal))

    @torch.no_grad()
    def _trial_means(self, function: Callable[[Tensor], Tensor], signal: np.ndarray) -> list[Any]:
        """Apply a function to a training batch's worth of windows at a time, and average them."""
        self.eval()
        size, count = self.config.train.batch_size, len(self.windows)
        step, blocks = max(1, size // count), []
        for start in range(0, len(signal), step):
            x = torch.tensor(
                signal[start : start + step], dtype=torch.float32, device=self.windows.device
            )
            windows = x if self.config.data.sliding is None else self._unfold(x)
            with true_float32(x.device):
                block = torch.cat([function(part) for part in windows.split(size)])
            blocks.append(block.reshape(len(x), count, -1).mean(dim=1).float().cpu().numpy())
        return blocks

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
        extras = {
            "target_scale": self.target_scale,
            "arguments": self.arguments or None,
            "gives_probabilities": self.gives_probabilities or None,
        }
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
        if self.gives_probabilities and not state.get("gives_probabilities"):
            notice(
                f"{path} was trained and scored with a second softmax after the network's own, so "
                "its probabilities are too even. Train it again."
            )
        self.gives_probabilities = bool(state.get("gives_probabilities"))

    def translate_progress(self, progress: dict[str, Any], store: bool) -> dict[str, Any]:
        """Return the fields of a fit's progress as a checkpoint holds them, or the reverse."""
        member, progress = self.members[progress["member"]], dict(progress)
        if store and (best := progress["best"]):
            progress["best"] = best | {"weights": with_stored_names(member, best["weights"])}
        # A probe's layers are alike in both forms, and are not yet told apart on resuming.
        if progress["optimizer"] and not self.config.train.probe:
            progress["optimizer"] = translate_optimizer(member, progress["optimizer"], store)
        return progress
