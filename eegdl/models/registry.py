"""Looking up what ``model.name`` names: a built-in model, ``auto``, or the user's own code."""

from collections.abc import Mapping
from typing import Any

from eegdl.errors import EegdlError, suggest
from eegdl.models.catalog import MODELS
from eegdl.models.spec import ModelSpec
from eegdl.schema.run import AUTO, without_estimator_prefix

_OWN_NETWORK_DEFAULTS = {"data.normalize": "channel", "train.lr": 1e-3}
_OWN_ESTIMATOR_DEFAULTS = {"data.normalize": "none"}


def is_custom(name: str) -> bool:
    """Say whether a model name is an import path, whose use runs code from outside eegdl."""
    return ":" in name


def get_model(name: str) -> ModelSpec:
    """Return the declaration of a built-in model."""
    if name not in MODELS:
        raise EegdlError(
            f"model.name={name} is not a model. {suggest(name, [*MODELS, AUTO])} "
            "Your own class is named as some.module:Class."
        )
    return MODELS[name]


def is_network(name: str) -> bool:
    """Say whether a model is trained by gradient steps under the ``train`` settings."""
    if is_custom(name):
        return name == without_estimator_prefix(name)
    return name != AUTO and get_model(name).is_network


def model_defaults(name: str) -> Mapping[str, Any]:
    """Return the settings that a model brings, by dotted key."""
    if name == AUTO or is_custom(name):
        return _OWN_NETWORK_DEFAULTS if is_network(name) else _OWN_ESTIMATOR_DEFAULTS
    return get_model(name).defaults
