"""Starting from the weights that a class's ``from_pretrained`` gives.

The network is built by its constructor, from the arguments that came with the weights, and then
takes all of them but the output layer's. A stored model therefore opens without their source.
"""

import inspect
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import wraps
from typing import Any

import torch
from torch import Tensor, nn

from eegdl.data.sources.download import is_offline
from eegdl.errors import EegdlError, listed
from eegdl.models.factories import FILLED, filled_in
from eegdl.models.networks.custom import noise_batch
from eegdl.models.registry import is_custom
from eegdl.models.spec import Facts
from eegdl.own.names import described, load, parameters_of
from eegdl.storage import plain


@dataclass(frozen=True)
class Pretrained:
    """A network as ``from_pretrained`` gave it, and its constructor's arguments as plain data."""

    source: str
    network: nn.Module
    arguments: dict[str, Any]

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that do not describe the data."""
        return {key: value for key, value in self.arguments.items() if key not in FILLED}

    @property
    def channels(self) -> list[str]:
        """The channels that it was trained on, in order, if it says."""
        records = self.arguments.get("chs_info") or ()
        names = [record.get("ch_name") for record in records if isinstance(record, Mapping)]
        return [str(name) for name in names or self.arguments.get("channels") or ()]


def open_pretrained(name: str, source: str, facts: Facts) -> Pretrained:
    """Call ``from_pretrained`` of the class ``name`` on a folder or a hub name."""
    kind = load(name) if is_custom(name) else None
    if not (isinstance(kind, type) and hasattr(kind, "from_pretrained")):
        raise EegdlError(
            f"train.pretrained needs a class with the method from_pretrained, and {name} is none. "
            "To start from a model that eegdl trained, set train.init."
        )
    with _recorded_arguments(kind) as seen:
        network = _fetch(kind, source, facts)
    pretrained = Pretrained(source, network, _arguments(network, kind, seen))
    rate = pretrained.arguments.get("sfreq")
    if isinstance(rate, int | float) and abs(rate - facts["sfreq"]) > 1e-3 * rate:
        raise EegdlError(
            f"train.pretrained={source} was trained at {rate:g} Hz, and the trials have "
            f"{facts['sfreq']:g} Hz. Set data.resample={rate:g}."
        )
    return pretrained


def _fetch(kind: Any, source: str, facts: Facts) -> nn.Module:
    """Load the network as it was saved; if that says too little, for the data at hand."""
    asked = filled_in(kind.from_pretrained, facts)
    if "local_files_only" in parameters_of(kind.from_pretrained) and is_offline():
        asked["local_files_only"] = True
    failures = []
    for arguments in (asked, filled_in(kind, facts) | asked):
        try:
            with torch.random.fork_rng(devices=[]):
                return kind.from_pretrained(source, **arguments).cpu().eval()
        except Exception as error:
            failures.append(error)
    raise EegdlError(
        f"{kind.__name__}.from_pretrained cannot load train.pretrained={source} "
        f"({described(failures[0])}). Name a folder of its saved weights, or a name on its hub."
    ) from failures[0]


@contextmanager
def _recorded_arguments(kind: Any) -> Iterator[dict[str, Any]]:
    """Note the arguments with which a class is constructed meanwhile."""
    init, is_inherited = kind.__init__, "__init__" not in vars(kind)
    seen: dict[str, Any] = {}

    @wraps(init)
    def noting(*arguments: Any, **keywords: Any) -> None:
        seen.update(zip(inspect.signature(init).parameters, arguments, strict=False), **keywords)
        init(*arguments, **keywords)

    kind.__init__ = noting
    try:
        yield seen
    finally:
        kind.__init__ = init
        if is_inherited:
            del kind.__init__


def _arguments(network: Any, kind: type, seen: dict[str, Any]) -> dict[str, Any]:
    """Return those of the constructor's arguments that are plain data."""
    if hasattr(network, "get_config") and hasattr(kind, "from_config"):
        seen = dict(network.get_config())
    arguments = {}
    for key in sorted(seen.keys() & parameters_of(kind).keys()):
        with suppress(TypeError, ValueError):
            arguments[key] = json.loads(json.dumps(plain(seen[key])))
    return arguments


def output_layers(network: nn.Module, wider: Callable[[], nn.Module]) -> list[str]:
    """Name the layers whose weights are of another size in ``wider``, which has one more output.

    If there are none, it is the last layer that has weights.
    """
    own, other = dict(network.named_parameters()), {}
    with suppress(EegdlError), torch.random.fork_rng(devices=[]):
        other = dict(wider().named_parameters())
    keys = [key for key in own if key in other and own[key].shape != other[key].shape]
    return list(dict.fromkeys(key.rpartition(".")[0] for key in keys or list(own)[-1:]))


def take_weights(
    network: nn.Module, pretrained: Pretrained, outputs: list[str], facts: Facts
) -> None:
    """Give ``network`` every pretrained weight outside the layers ``outputs``."""
    own, given = (
        {key: value for key, value in state.items() if key.rpartition(".")[0] not in outputs}
        for state in (network.state_dict(), pretrained.network.state_dict())
    )
    setting = f"train.pretrained={pretrained.source}"
    if misfits := misfitting(own, given):
        raise EegdlError(
            f"The weights {listed(misfits, 4)} of {setting} do not fit this network. Give it the "
            "channels, window length and model.* options that it was trained with."
        )
    network.load_state_dict(given, strict=False)
    if not hasattr(network, "get_config"):  # An argument that is no plain data is lacking.
        x = noise_batch(network, facts)
        then, now = (_layer_input(item, outputs[0], x) for item in (pretrained.network, network))
        if not (then is None or now is None or _are_close(then, now)):
            raise EegdlError(
                f"With the weights of {setting}, this network computes something else than the "
                "saved one. Set the model.* options that it was trained with."
            )


def misfitting(own: Mapping[str, Tensor], given: Mapping[str, Tensor]) -> list[str]:
    """Name the weights that only one of two networks has, or that differ in shape."""
    both = own.keys() & given.keys()
    return [
        key for key in {**own, **given} if key not in both or own[key].shape != given[key].shape
    ]


def _are_close(first: Tensor, second: Tensor) -> bool:
    return first.shape == second.shape and torch.allclose(first, second, rtol=1e-3, atol=1e-5)


def _layer_input(network: nn.Module, layer: str, x: Tensor) -> Tensor | None:
    """Return what reaches a layer, if the network takes this input."""
    seen: list[Tensor] = []
    with suppress(Exception), torch.no_grad():
        last = network.get_submodule(layer)
        with last.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0])):
            network.eval()(x)
    return seen[0] if seen else None
