"""Starting from the weights that a class's ``from_pretrained`` gives.

That method may load nothing and not say so, so eegdl watches what it loads. The network is then
built by its constructor, from the arguments that came with the weights, and takes those that fit.
A stored model therefore opens without their source.
"""

import inspect
import json
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import wraps
from typing import Any

import torch
from torch import Tensor, nn

from eegdl.data.sources.download import is_offline
from eegdl.errors import EegdlError
from eegdl.models.factories import FILLED, filled_in
from eegdl.models.networks.accounting import WeightAccount, match_weights
from eegdl.models.networks.outputs import layer_of, output_features
from eegdl.models.registry import is_custom
from eegdl.models.spec import Facts
from eegdl.own.names import described, load, parameters_of, takes_any_keyword
from eegdl.schema import Config
from eegdl.signal.channels import channel_key, is_electrode
from eegdl.storage import plain

_OUTPUT_COUNTS = ("n_classes", "n_outputs")
_RATE_TOLERANCE = 1e-3
# Unusual ones, so that a network's random weights are never those with which it was saved.
_SEEDS = (811_927, 405_263)


@dataclass(frozen=True)
class Pretrained:
    """What ``from_pretrained`` gave."""

    origin: str
    """The setting that names the weights, for messages."""
    network: nn.Module
    weights: dict[str, Any]
    """Those that were read, whether or not that network took them."""
    options: dict[str, Any]
    """The constructor's arguments that do not describe the data, as plain data."""
    channels: list[str]
    """The channels that it was trained on, in order, if it says."""

    def has_other_channels(self, channels: Collection[str]) -> bool:
        """Say whether it names its channels, and these differ from others in name or order."""
        own = [*map(channel_key, self.channels)]
        return bool(own) and own != [*map(channel_key, channels)]

    def has_other_electrodes(self, channels: Collection[str]) -> bool:
        """Say the same where both sides name electrodes. A name such as ``E1`` proves nothing."""
        are_named = all(any(map(is_electrode, names)) for names in (self.channels, channels))
        return are_named and self.has_other_channels(channels)


def open_pretrained(config: Config, facts: Facts) -> Pretrained:
    """Call ``from_pretrained`` of the model's class on ``train.pretrained``."""
    name, origin = config.model.name, f"train.pretrained={config.train.pretrained}"
    kind: Any = load(name) if is_custom(name) else None
    if not (isinstance(kind, type) and hasattr(kind, "from_pretrained")):
        raise EegdlError(
            f"train.pretrained needs a class with the method from_pretrained, and {name} is none. "
            "To start from a model that eegdl trained, set train.init."
        )
    attempts, failures = [], []
    for keywords in _keywords_to_try(kind, config, facts):
        attempts.append(loading := _Loading(kind, config.train.pretrained, keywords))
        try:
            network, weights = loading.watch()
            break
        except Exception as error:
            failures.append(error)
    else:
        raise EegdlError(
            f"{kind.__name__}.from_pretrained cannot load {origin} ({described(failures[0])}). "
            "Name a folder of its saved weights, or a name on its hub. train.pretrained_args "
            "gives that method further arguments."
        ) from failures[0]
    as_saved = attempts[0].arguments  # In later attempts the data overrule them.
    rate = as_saved.get("sfreq")
    if isinstance(rate, int | float) and abs(rate - facts["sfreq"]) > _RATE_TOLERANCE * rate:
        raise EegdlError(
            f"{origin} was trained at {rate:g} Hz, and the trials have {facts['sfreq']:g} Hz. "
            f"Set data.resample={rate:g}."
        )
    options = _options(network, kind, loading.arguments)
    return Pretrained(origin, network, weights, options, _channel_names(as_saved))


def _keywords_to_try(kind: Any, config: Config, facts: Facts) -> list[dict[str, Any]]:
    """Ask for the network as it was saved; if that says too little, for the data at hand."""
    given, parameters = (
        dict(config.train.pretrained_args or {}),
        parameters_of(kind.from_pretrained),
    )
    if isinstance(given.get("token"), str):
        raise EegdlError(
            "train.pretrained_args.token would be stored with the run, for anyone to read. "
            "Remove it, and set the environment variable HF_TOKEN."
        )
    if "local_files_only" in parameters and is_offline():
        given.setdefault("local_files_only", True)
    named, of_class = filled_in(kind.from_pretrained, facts), filled_in(kind, facts)
    first = {key: value for key, value in named.items() if key != "chs_info"}
    count = {key: value for key, value in of_class.items() if key in _OUTPUT_COUNTS}
    return [keywords | given for keywords in (first, count | first, of_class | named)]


def _channel_names(arguments: Mapping[str, Any]) -> list[str]:
    records, names = arguments.get("chs_info") or (), arguments.get("channels")
    found = [record.get("ch_name") for record in records if isinstance(record, Mapping)]
    return [str(name) for name in found or (names if isinstance(names, list | tuple) else ())]


def _options(network: Any, kind: type, arguments: dict[str, Any]) -> dict[str, Any]:
    """Return those of the constructor's arguments that are plain data, and not about the data."""
    if hasattr(network, "get_config") and hasattr(kind, "from_config"):
        arguments = _without_default_classes(kind, network.get_config())
    options = {}
    for key in sorted(arguments.keys() - FILLED):
        if key in parameters_of(kind) or takes_any_keyword(kind):
            with suppress(TypeError, ValueError):
                options[key] = json.loads(json.dumps(plain(arguments[key])))
    return options


def _without_default_classes(kind: type, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the saved names of classes, such as activations, that a base class has as defaults.

    braindecode's ``Interpolated`` classes hand such a name on as text, which fails.
    """
    defaults = {
        key: f"{parameter.default.__module__}.{parameter.default.__qualname__}"
        for base in kind.__mro__[1:]
        for key, parameter in parameters_of(base.__init__).items()  # type: ignore[misc]
        if isinstance(parameter.default, type) and key not in parameters_of(kind)
    }
    return {
        key: value
        for key, value in keywords.items()
        if not (isinstance(value, str) and value == defaults.get(key))
    }


class _Loading:
    """One call of ``from_pretrained``, and what it did.

    Attributes:
        arguments: Those with which it constructed the class, even if it failed afterwards.
    """

    def __init__(self, kind: Any, source: str | None, keywords: dict[str, Any]) -> None:
        self._kind, self._source, self._keywords = kind, source, keywords
        self.arguments: dict[str, Any] = {}
        self._initial: dict[str, Tensor] = {}
        self._read: list[tuple[nn.Module, dict[str, Any]]] = []

    def watch(self) -> tuple[nn.Module, dict[str, Any]]:
        """Return the network and the weights that were read, whether or not it took them."""
        with self._noting_constructor(), self._noting_state_dicts():
            network = self._call(_SEEDS[0])
        prefixes = {part: f"{name}." if name else "" for name, part in network.named_modules()}
        weights = {
            prefixes[part] + key: value
            for part, read in self._read
            for key, value in read.items()
            if part in prefixes
        }
        # Others were set in some other way: copied from a file, if a second call repeats them.
        if others := {
            key: value
            for key, value in _tensors(network).items()
            if not (
                _are_equal(weights.get(key), value) or _are_equal(self._initial.get(key), value)
            )
        }:
            again = _tensors(self._call(_SEEDS[1]))
            weights |= {k: value for k, value in others.items() if _are_equal(again.get(k), value)}
        return network, weights

    def _call(self, seed: int) -> nn.Module:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            return self._kind.from_pretrained(self._source, **self._keywords).cpu().eval()

    def _noting_constructor(self) -> AbstractContextManager[Any]:
        init = self._kind.__init__

        @wraps(init)
        def noting(network: nn.Module, *arguments: Any, **keywords: Any) -> None:
            names = list(inspect.signature(init).parameters)[1:]
            self.arguments.update(zip(names, arguments, strict=False), **keywords)
            init(network, *arguments, **_without_default_classes(self._kind, keywords))
            self._initial = {key: value.clone() for key, value in _tensors(network).items()}

        return _replaced(self._kind, "__init__", noting)

    def _noting_state_dicts(self) -> AbstractContextManager[Any]:
        original = nn.Module.load_state_dict

        def noting(
            part: nn.Module, state_dict: Any, strict: bool = True, assign: bool = False
        ) -> Any:
            # Even if it is not strict, PyTorch refuses a weight of another shape.
            own = {} if strict else _tensors(part)
            misfits = {k: v for k, v in state_dict.items() if k in own and own[k].shape != v.shape}
            fitting = {key: value for key, value in state_dict.items() if key not in misfits}
            result = original(part, fitting if misfits else state_dict, strict, assign)
            own = part.state_dict()
            # A batch norm does not report that its counter is missing.
            counters = {key for key in own if key.endswith("num_batches_tracked")}
            missing = {*result.missing_keys, *(counters - state_dict.keys())}
            taken = {key: value for key, value in own.items() if key not in missing}
            left = {key: state_dict.get(key) for key in result.unexpected_keys}
            self._read.append((part, taken | left | misfits))
            return result

        return _replaced(nn.Module, "load_state_dict", noting)


@contextmanager
def _replaced(kind: type, method: str, stand_in: Callable[..., Any]) -> Iterator[None]:
    original = vars(kind).get(method)
    setattr(kind, method, stand_in)
    try:
        yield
    finally:
        if original:
            setattr(kind, method, original)
        else:
            delattr(kind, method)


def _tensors(network: nn.Module) -> dict[str, Tensor]:
    """Return a state dict without what has no values yet, as the weights of a lazy layer."""
    return {
        key: value
        for key, value in network.state_dict().items()
        if isinstance(value, Tensor) and not (nn.parameter.is_lazy(value) or value.is_meta)
    }


def _are_equal(first: Any, second: Tensor) -> bool:
    return isinstance(first, Tensor) and first.device == second.device and first.equal(second)


def take_weights(
    network: nn.Module,
    pretrained: Pretrained,
    outputs: list[str],
    withheld: Collection[str],
    x: Tensor,
) -> WeightAccount:
    """Give a network the pretrained weights that fit it, and return the account of them.

    Args:
        network: The new network, which is changed.
        pretrained: What ``open_pretrained`` gave.
        outputs: The network's output layers, which start afresh.
        withheld: Its weights that belong to other electrodes in the stored network.
        x: A batch that the network takes.
    """
    match = match_weights(network, pretrained.weights, pretrained.origin, outputs, withheld)
    network.load_state_dict(match.weights, strict=False)
    saved = _tensors(pretrained.network)
    body = {key: value for key, value in _tensors(network).items() if layer_of(key) not in outputs}
    # Without get_config, an argument that is no plain data is lacking.
    if not hasattr(network, "get_config") and all(_are_equal(saved.get(k), body[k]) for k in body):
        then, now = (
            _output_layers_input(item, outputs, x) for item in (pretrained.network, network)
        )
        if not (then is None or now is None or _are_close(then, now)):
            raise EegdlError(
                f"With the weights of {pretrained.origin}, this network gives other outputs than "
                "the saved one. Set the model.* options that it was trained with."
            )
    return match.account


def _output_layers_input(network: nn.Module, outputs: list[str], x: Tensor) -> Tensor | None:
    with suppress(Exception), torch.random.fork_rng(devices=[]):  # It may not take this input.
        return output_features(network, outputs[:1], x)
    return None


def _are_close(first: Tensor, second: Tensor) -> bool:
    return first.shape == second.shape and torch.allclose(first, second, rtol=1e-3, atol=1e-5)
