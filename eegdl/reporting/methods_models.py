"""The methods paragraph's sentences on the model and its training.

The words for a model and for a key stand in their declarations. This module joins them.
"""

from collections.abc import Mapping
from functools import reduce
from typing import Any

from eegdl.configuration.keys import keys_without_effect
from eegdl.models.catalog import MODELS
from eegdl.runs.records import Results
from eegdl.schema import Config
from eegdl.schema.keys import Phrase
from eegdl.schema.run import SCHEMA_KEYS
from eegdl.text.wording import counted, joined

_LOSSES = {
    "cross_entropy": "cross-entropy",
    "mse": "mean squared error",
    "mae": "mean absolute error",
    "huber": "the Huber loss",
}
_OPTIMIZERS = {"adam": "Adam", "adamw": "AdamW", "sgd": "SGD"}
_AUGMENT = "train.augment."


def in_words(value: object) -> str:
    """Write a setting's value as a sentence would."""
    if isinstance(value, Mapping):
        return joined([f"{key} {in_words(item)}" for key, item in value.items()])
    if isinstance(value, list | tuple):
        return joined([in_words(item) for item in value]) or "none"
    return f"{value:g}" if isinstance(value, float) else str(value)


def model_phrase(config: Config, is_regression: bool) -> str:
    """Describe a model that no search leaves open, to follow "The classifier was"."""
    options, spec = config.model.options, MODELS.get(config.model.name)
    what, phrases = config.model_title, dict[str, Phrase | None]()
    if spec:
        what = spec.phrase or spec.summary
        phrases = {name: key.declared.phrase for name, key in spec.option_keys().items()}
        idle = keys_without_effect(config)
        options = {name: value for name, value in options.items() if f"model.{name}" not in idle}
        if is_regression and spec.regression_phrase:
            what, phrases["penalty"] = spec.regression_phrase, _ridge_penalty
            options = {"penalty": 1} | options
    worded = [_option(name, value, phrases.get(name)) for name, value in options.items()]
    details = joined([words for words in worded if words])
    return f"{what}, with {details}" if details else what


def training_sentences(config: Config, results: Results) -> list[str]:
    """Describe the loss, the optimizer, the epochs and the augmentation that really ran."""
    train, validates = config.train, bool(config.split.validation)
    own = results["folds"][0]["details"].get("own_methods", ())
    worded = _worded_training_keys(config)
    augmentation = [worded.pop(key) for key in list(worded) if key.startswith(_AUGMENT)]
    of_loss = [
        worded.pop(key)
        for key in list(worded)
        if SCHEMA_KEYS[key].declared.replaced_by == "training_step"
    ]
    loss = _loss(train.loss, results["task"] == "regression", of_loss)
    steps = [f"learning rate {train.lr:g}", *worded.values(), f"batches of {train.batch_size}"]
    optimizer = f"{_OPTIMIZERS.get(train.optimizer, train.optimizer)} ({', '.join(steps)})"
    start = "from pretrained weights " * bool(train.init or train.pretrained)
    stops = validates and train.patience
    best = validates and train.keep == "best"
    return [
        f"{'Only the output layer' if train.probe else 'The network'} was trained {start}with "
        f"{'its own loss' if 'training_step' in own else loss} and "
        f"{'its own optimizer' if 'configure_optimizers' in own else optimizer} for "
        f"{'up to ' if stops or train.callbacks else ''}{counted(train.epochs, 'epoch')}"
        + (f", stopping after {train.patience} without a lower validation loss" if stops else "")
        + f"; the weights {'with the lowest validation loss' if best else 'of the last epoch'}"
        " were kept.",
        f"Training batches were augmented by {joined(augmentation)}." * bool(augmentation),
        f"The outputs of {train.ensemble} networks were averaged." * (train.ensemble > 1),
    ]


def _worded_training_keys(config: Config) -> dict[str, str]:
    """Return the words for each ``train`` key that has a phrase and is not at its default."""
    return {
        name: _filled(key.declared.phrase, reduce(getattr, name.split("."), config))
        for name, key in SCHEMA_KEYS.items()
        if name.startswith("train.") and key.declared.phrase and config.uses(name)
    }


def _loss(name: str, is_regression: bool, details: list[str]) -> str:
    usual = "mse" if is_regression else "cross_entropy"
    words = _LOSSES.get(usual if name == "auto" else name, f"the loss {name}")
    details = ["of the target, standardised by the training set"] * is_regression + details
    return f"{words} ({', '.join(details)})" if details else words


def _option(name: str, value: Any, phrase: Phrase | None) -> str:
    """Word one option of a model. One that is switched off says nothing, unless a function does."""
    if phrase is None:
        return "" if value is None else f"{name} set to {in_words(value)}"
    return _filled(phrase, value) if value or (value is False and callable(phrase)) else ""


def _ridge_penalty(factor: float) -> str:
    size = "an L2 penalty" if factor == 1 else f"{factor:g} times the L2 penalty"
    return f"{size} chosen by cross-validation within the training set"


def _filled(phrase: Phrase, value: Any) -> str:
    return phrase.format(_Value(value)) if isinstance(phrase, str) else phrase(value)


class _Value:
    """Fills a phrase's ``{}``, ``{:noun}`` or ``{:%}``."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __format__(self, noun: str) -> str:
        if noun == "%":
            return f"{100 * self.value:g} %"
        return counted(self.value, noun) if noun else in_words(self.value)
