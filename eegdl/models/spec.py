"""How a model is declared, and how it is built from its declaration."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from importlib import import_module
from typing import Any, TypedDict

from pydantic import TypeAdapter

from eegdl.schema.keys import Declared, Key, Phrase

Passband = tuple[float | None, float | None] | None
Frequencies = Mapping[str, float] | None


class Facts(TypedDict):
    """Constructor arguments that eegdl fills in. Every other argument is a ``model.*`` key."""

    n_channels: int
    n_times: int
    """Samples in one input window."""
    n_classes: int
    """The number of outputs, which is 1 for a number to predict."""
    sfreq: float
    """The sampling rate in Hz."""
    channels: tuple[str, ...]
    classes: tuple[str, ...]
    mesh: tuple[int, int] | None
    """Rows and columns, if ``data.layout`` places the electrodes on a matrix."""
    passband: Passband
    """``data.band`` in Hz."""
    frequencies: Frequencies
    """Each class's flicker in Hz."""
    seed: int


FACTS = tuple(Facts.__annotations__)


class Family(Enum):
    """The heading under which ``eegdl list models`` shows a model."""

    MOTOR = "Motor imagery"
    EVOKED = "Evoked responses"
    SSVEP = "SSVEP"
    STATES = "States and numbers"
    NETWORKS = "Neural networks"
    PUBLISHED = "Published systems"


@dataclass(frozen=True)
class ModelSpec:
    """All that eegdl needs to know of a model, without importing it.

    A model of the family ``NETWORKS`` is a ``torch.nn.Module`` class. Any other is a function
    that returns a scikit-learn pipeline.
    """

    family: Family
    target: str
    """``module:name``, within ``eegdl.models.networks`` or ``eegdl.models.pipelines``."""
    summary: str
    """One line for ``eegdl list models``."""
    phrase: str = ""
    """What follows "The classifier was" in the methods paragraph; by default the summary. A work
    in the bibliography is cited by writing its label, as in "(Lawhern et al., 2018)"."""
    regression_phrase: str = ""
    """The same for a pipeline that can also predict a number. Every network can."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """The settings that the model brings, by dotted key. They rank below the user's."""
    options: Mapping[str, Phrase | Declared] = field(default_factory=dict)
    """The words for each option, or its whole declaration. An option that is not listed here is
    still a key, which the methods paragraph calls by its name."""

    @property
    def is_network(self) -> bool:
        """Whether the model is trained by gradient steps, under the ``train`` settings."""
        return self.family is Family.NETWORKS

    @property
    def regression(self) -> bool:
        """Whether the model can predict a number."""
        return self.is_network or bool(self.regression_phrase)

    def load(self) -> Callable[..., Any]:
        """Import the class or function."""
        module, _, name = self.target.partition(":")
        package = "networks" if self.is_network else "pipelines"
        return getattr(import_module(f"eegdl.models.{package}.{module}"), name)

    def asks_for(self, fact: str) -> bool:
        """Say whether the constructor takes one of the ``Facts``."""
        return fact in inspect.signature(self.load()).parameters

    def option_keys(self) -> dict[str, Key]:
        """Return the model's options by name, with the types and defaults of its constructor."""
        keys = {}
        for name, item in inspect.signature(self.load(), eval_str=True).parameters.items():
            if name not in FACTS:
                given = self.options.get(name)
                declared = given if isinstance(given, Declared) else Declared(phrase=given)
                keys[name] = Key(item.annotation, item.default, declared=declared)
        return keys

    def build(self, facts: Mapping[str, Any], options: Mapping[str, Any]) -> Any:
        """Construct the model.

        Args:
            facts: The ``Facts`` of the data, of which the constructor gets those that it asks for.
            options: The values of ``model.*`` keys, which are converted to their declared types.
        """
        types = {name: key.annotation for name, key in self.option_keys().items()}
        typed = {k: TypeAdapter(types.get(k, Any)).validate_python(v) for k, v in options.items()}
        return self.load()(**{name: facts[name] for name in FACTS if self.asks_for(name)}, **typed)
