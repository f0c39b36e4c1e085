"""How a configuration key is declared.

A key is a field of a ``Section``. Its type, default and docstring say what it holds. A
``Declared`` in its annotation says all else that other layers need to know of it::

    notch: Annotated[PositiveFloat | None, Declared(Stage.PREPROCESSING)] = None

The cache keys, the keys that may be searched, the messages on unused keys, the caveats and the
methods paragraph are all derived from these declarations.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, get_args, get_origin

from pydantic import BaseModel

from eegdl.schema.caveats import Caveat

if TYPE_CHECKING:
    from eegdl.schema.run import Config

Phrase = str | Callable[[Any], str]
"""How the methods paragraph words a value. In a string, ``{}`` stands for the value and
``{:noun}`` for the value with that noun, as in "3 filters"; ``{:%}`` writes a share in per cent.
An empty phrase says nothing."""


class Stage(Enum):
    """The step of a run on which a key acts."""

    SELECTION = auto()
    """Which recordings are read, how they are read, and which trials and labels they give."""
    CLEANING = auto()
    """What is done to a whole recording before it is cached."""
    CUTTING = auto()
    """Which signal of the cached recordings a trial holds."""
    PREPROCESSING = auto()
    """What is done to each trial after it has been cut."""
    MODEL_INPUT = auto()
    """How a preprocessed trial is arranged for the model."""
    DESCRIPTION = auto()
    """Facts about the data that change no trial, such as where the files lie."""
    RELABELLING = auto()
    """Changes to the labels of trials that have been cut."""
    FOLDS = auto()
    """Which trials each fold tests."""
    TRAINING_SIDE = auto()
    """How a fold uses the trials that it does not test."""
    FIT = auto()
    """The model, and how it is trained."""
    HARDWARE = auto()
    """Where a fit runs."""
    SCORING = auto()
    """How the predictions are judged."""

    @property
    def changes_cut_trials(self) -> bool:
        """Whether another value needs the recordings to be cut again."""
        return self in (Stage.SELECTION, Stage.CLEANING, Stage.CUTTING)

    @property
    def changes_test_trials(self) -> bool:
        """Whether two runs that differ here may have been tested on other trials or labels."""
        return self.changes_cut_trials or self in (Stage.RELABELLING, Stage.FOLDS)

    @property
    def search_objection(self) -> str:
        """Why a search inside the folds cannot vary such a key; empty if it can."""
        if self in (
            Stage.CLEANING,
            Stage.CUTTING,
            Stage.PREPROCESSING,
            Stage.MODEL_INPUT,
            Stage.FIT,
        ):
            return ""
        if self in (Stage.FOLDS, Stage.TRAINING_SIDE):
            return "it decides the folds, inside which the search runs"
        return {
            Stage.HARDWARE: "it says where a fit runs",
            Stage.SCORING: "the search is judged by it",
        }.get(self, "it decides which trials, labels or subjects are scored")


class Setup(NamedTuple):
    """A configuration with what the registry knows of its model, for conditions to look at."""

    config: "Config"
    is_network: bool
    model_is_random: bool
    """Whether the model draws random numbers when it is fitted."""


class Condition(NamedTuple):
    """Something that must hold for a key to have an effect."""

    decider: str
    """The other key, which the user would have to change."""
    holds: Callable[[Setup], object]
    reason: str = ""
    """Why the key does nothing otherwise, where the decider's value does not explain it."""


@dataclass(frozen=True)
class Declared:
    """What other layers need to know of a key.

    A key takes ``stage``, ``networks_only``, ``requires`` and ``search_objection`` from its section
    unless it has its own, so many keys need no declaration at all.
    """

    stage: Stage | None = None
    networks_only: bool | None = None
    """Whether the key applies to networks alone, and not to comparison models."""
    requires: tuple[Condition, ...] = ()
    """Where one of these fails, setting the key is a mistake, and it is not stored with a run."""
    matters_if: tuple[Condition, ...] = ()
    """Where one of these fails, the key is accepted with a notice that it has no effect."""
    replaced_by: Literal["training_step", "configure_optimizers"] | None = None
    """The method of a user's LightningModule that takes this key's place."""
    phrase: Phrase | None = None
    """The words of the methods paragraph for a model's option or for a ``train`` key."""
    caveat: Caveat | Mapping[Any, Caveat] | None = None
    """What readers must be told when the key is set at all, or when it has one of these values."""
    search_objection: str = ""
    """Why the key cannot be searched although its stage can."""
    names_code: bool = False
    """Whether a value with a colon is code from outside eegdl, which needs the user's trust."""
    path: Literal["always", "if it exists"] | None = None
    """Whether the value is a file or folder, which is then stored as an absolute path."""
    may_change_on_resume: bool = False
    """Whether a run that has begun may go on with another value."""

    def within(self, section: "Declared") -> "Declared":
        """Fill in what this declaration leaves to its section."""
        return replace(
            self,
            stage=self.stage or section.stage,
            networks_only=section.networks_only
            if self.networks_only is None
            else self.networks_only,
            requires=section.requires + self.requires,
            search_objection=self.search_objection or section.search_objection,
        )


@dataclass(frozen=True)
class Key:
    """All that is known of one configuration key."""

    annotation: Any
    default: Any = None
    description: str = ""
    is_section: bool = False
    declared: Declared = Declared()

    @property
    def stage(self) -> Stage:
        """The step that the key acts on. A source's own keys say which trials there are."""
        return self.declared.stage or Stage.SELECTION

    @property
    def search_objection(self) -> str:
        """Why the key cannot be searched; empty if it can."""
        return self.declared.search_objection or self.stage.search_objection

    @property
    def is_mapping(self) -> bool:
        """Whether the value can be a mapping, whose entries may then be set one by one."""
        return any(get_origin(kind) is dict for kind in _alternatives(self.annotation))


def choices(annotation: Any) -> list[Any]:
    """Return the fixed values that a type allows, at any depth."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for inner in get_args(annotation) for choice in choices(inner)]


@cache
def keys_of(schema: type[BaseModel], prefix: str = "") -> dict[str, Key]:
    """Return the keys of a schema and of its sections by dotted name, each after ``prefix``."""
    return dict(_walk(schema, prefix, Declared()))


def _walk(schema: type[BaseModel], prefix: str, section: Declared) -> Iterator[tuple[str, Key]]:
    for name, field in schema.model_fields.items():
        own = [item for item in field.metadata if isinstance(item, Declared)]
        constraints = [item for item in field.metadata if not isinstance(item, Declared)]
        declared = (own[-1] if own else Declared()).within(section)
        inner = [
            kind
            for kind in _alternatives(field.annotation)
            if inspect.isclass(kind) and issubclass(kind, BaseModel)
        ]
        annotation: Any = field.annotation
        if constraints:
            annotation = Annotated[annotation, *constraints]
        default = field.get_default(call_default_factory=True)
        description = field.description or ""
        yield prefix + name, Key(annotation, default, description, bool(inner), declared)
        if inner:
            yield from _walk(inner[0], f"{prefix}{name}.", declared)


def _alternatives(annotation: Any) -> list[Any]:
    """Return the types that a union allows, or the type itself, without their constraints."""
    if get_origin(annotation) is Annotated:
        return _alternatives(get_args(annotation)[0])
    if getattr(get_origin(annotation), "__name__", "") in ("Union", "UnionType"):
        return [kind for inner in get_args(annotation) for kind in _alternatives(inner)]
    return [annotation]
