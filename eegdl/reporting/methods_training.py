"""The methods paragraph's sentences on how a network was trained."""

from collections.abc import Mapping

from eegdl.runs.records import Results
from eegdl.schema import AugmentConfig, Config, TrainConfig
from eegdl.text.wording import counted, joined

_LOSSES = {
    "cross_entropy": "cross-entropy",
    "mse": "mean squared error",
    "mae": "mean absolute error",
    "huber": "the Huber loss",
}
_OPTIMIZERS = {"adam": "Adam", "adamw": "AdamW", "sgd": "SGD"}


def training_sentences(config: Config, results: Results) -> list[str]:
    """Describe the loss, the optimizer, the epochs and the augmentation that really ran."""
    train, validates = config.train, bool(config.split.validation)
    own = results["folds"][0]["details"].get("own_methods", ())
    loss = "its own loss" if "training_step" in own else _loss(train, results["task"])
    optimizer = "its own optimizer" if "configure_optimizers" in own else _optimizer(train)
    start = "from pretrained weights " * bool(train.init or train.pretrained)
    stops = validates and train.patience
    best = validates and train.keep == "best"
    return [
        f"{'Only the output layer' if train.probe else 'The network'} was trained {start}with "
        f"{loss} and {optimizer} for {'up to ' if stops or train.callbacks else ''}"
        f"{counted(train.epochs, 'epoch')}"
        + (f", stopping after {train.patience} without a lower validation loss" if stops else "")
        + f"; the weights {'with the lowest validation loss' if best else 'of the last epoch'}"
        " were kept.",
        _augmentation(train.augment),
        f"The outputs of {train.ensemble} networks were averaged." * (train.ensemble > 1),
    ]


def _those_in_use(phrases: Mapping[str, object]) -> list[str]:
    return [phrase for phrase, is_used in phrases.items() if is_used]


def _loss(train: TrainConfig, kind: str) -> str:
    usual = "mse" if kind == "regression" else "cross_entropy"
    name = _LOSSES.get(usual if train.loss == "auto" else train.loss, f"the loss {train.loss}")
    details = _those_in_use(
        {
            "of the target, standardised by the training set": kind == "regression",
            f"label smoothing {train.label_smoothing:g}": train.label_smoothing,
            "class weights": train.class_weights != "none",
        }
    )
    return f"{name} ({', '.join(details)})" if details else name


def _optimizer(train: TrainConfig) -> str:
    details = _those_in_use(
        {
            f"learning rate {train.lr:g}": True,
            f"momentum {train.momentum:g}": train.momentum,
            f"{train.schedule} decay": train.schedule != "constant",
            f"warm-up over {100 * train.warmup:g} % of the steps": train.warmup,
            f"weight decay {train.weight_decay:g}": train.weight_decay,
            f"gradients clipped to a norm of {train.gradient_clip or 0:g}": train.gradient_clip,
            f"batches of {train.batch_size}": True,
        }
    )
    return f"{_OPTIMIZERS.get(train.optimizer, train.optimizer)} ({', '.join(details)})"


def _augmentation(augment: AugmentConfig) -> str:
    used = _those_in_use(
        {
            f"Gaussian noise ({augment.noise:g} SD)": augment.noise,
            f"time shifts of up to {augment.shift:g} s": augment.shift,
            f"channel dropout ({augment.channel_dropout:g})": augment.channel_dropout,
            f"recombination of {augment.recombine} segments": augment.recombine,
            "left-right mirroring": augment.mirror is True,
            "left-right mirroring if montage and classes were symmetric": augment.mirror == "auto",
        }
    )
    return f"Training batches were augmented by {joined(used)}." if used else ""
