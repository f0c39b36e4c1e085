"""The Python objects that ``eegdl.train`` is handed, as settings."""

from __future__ import annotations

import io
from collections.abc import Sequence
from contextlib import redirect_stderr
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from eegdl.configuration import resolve_grid
from eegdl.configuration.search import candidates
from eegdl.configuration.settings import ConfigLike, Override
from eegdl.data.trials.loading import as_task, load_raw, with_task
from eegdl.errors import EegdlError
from eegdl.models.factories import decide_kind, is_undecided, model_settings
from eegdl.models.registry import is_network
from eegdl.models.signature import Signature
from eegdl.schema import Config

if TYPE_CHECKING:
    from eegdl.training.callbacks import Original

Points = list[tuple[dict[str, Any], Config]]


@dataclass(frozen=True)
class TrainObjects:
    """The keyword arguments of ``eegdl.train`` that hold objects."""

    options: dict[str, Any]
    """The keywords of a partial class, which the overrides may change."""
    settings: dict[str, Any]
    loggers: Sequence[Original]
    has_code: bool
    """Whether any of the settings was given as an object, not as a name."""

    @classmethod
    def of(cls, model: Any, loss: Any, optimizer: Any, callbacks: Any, logger: Any) -> TrainObjects:
        """Give each Python object an import path, so that a configuration can refer to it.

        Args:
            model: A name, class, function or object, a list of them, or None.
            loss: A name, class, function or object, or None.
            optimizer: A name, class or function, or None.
            callbacks: Lightning callbacks, or their classes or factories.
            logger: A Lightning logger, several, or None.
        """
        options = {} if model is None else model_settings(model)
        settings = {"model.name": options.pop("model.name", None)}
        for key, value in (("loss", loss), ("optimizer", optimizer)):
            if not (value is None or isinstance(value, str) or callable(value)):
                raise EegdlError(
                    f"{key}= needs a name, a class or a function, as each fold makes its own; a "
                    f"{type(value).__name__} object is none. Use functools.partial for arguments."
                )
            settings[f"train.{key}"] = value
        loggers: list[Original] = []
        if callbacks or logger is not None:
            from eegdl.training.callbacks import callback_names, originals_of

            settings["train.callbacks"] = callback_names(callbacks) if callbacks else None
            loggers = originals_of(logger)
        given = (model, loss, optimizer, callbacks or None)
        has_code = not all(item is None or isinstance(item, str) for item in given)
        return cls(options, {k: v for k, v in settings.items() if v is not None}, loggers, has_code)

    def resolve(self, config: ConfigLike, overrides: Sequence[Override]) -> Points:
        """Return the grid's points, with each model that is a function known by what it gives."""
        layers = (self.options, *overrides, self.settings)
        points = resolve_grid(config, *layers)
        if any([_finds_estimator(resolved) for _, resolved in points]):  # noqa: C419
            points = resolve_grid(config, *layers)
        models = [name for _, resolved in points for name in resolved.values_of("model.name")]
        unused = [key[6:] for key in self.settings if key.startswith("train.")]
        if (unused or self.loggers) and not any(map(is_network, models)):
            raise EegdlError(
                f"{(unused or ['logger'])[0]}= is for networks, which Lightning trains, and "
                f"{points[0][1].model_title} is none. Leave it out."
            )
        return points


def _finds_estimator(config: Config) -> bool:
    """Call the functions that need facts about the data, and say whether any gave an estimator."""
    if not any(map(is_undecided, config.values_of("model.name"))):
        return False
    found = False
    for own in [item.config for item in candidates(config)] if config.searched else [config]:
        if is_undecided(own.model.name):
            with redirect_stderr(io.StringIO()):  # Training gives the source's notices.
                trials = load_raw(own.data)
            facts = Signature.of(as_task(trials, with_task(own, trials))).facts(own, own.seed)
            found |= decide_kind(own.model.name, facts, own.model.options)
    return found
