"""Trying a run's loss, optimizer, augmentation and callbacks before anything is trained."""

import numpy as np
import torch

from eegdl.data.augment import Augment
from eegdl.data.trials import Trials
from eegdl.errors import EegdlError
from eegdl.models.networks.classifier import NetworkClassifier
from eegdl.models.registry import model_defaults
from eegdl.own.names import described
from eegdl.schema import TrainConfig
from eegdl.training.objective import Loss, class_weights, new_optimizer

_TRIALS_TRIED = 3


def check_training(classifier: NetworkClassifier, trials: Trials) -> list[str]:
    """Build and try what a fit will use besides the network. A mistake raises ``EegdlError``.

    Returns:
        Notes for the user, among them one on all of their code that the fits will not call.
    """
    config, rows = classifier.config, np.arange(min(_TRIALS_TRIED, len(trials)))
    train, labels = config.train, torch.tensor(trials.labels[rows])
    weights = class_weights(train, trials, np.arange(len(trials)))
    loss = Loss(train.loss, train.label_smoothing, weights)
    try:
        loss(torch.ones(len(labels), len(trials.classes)).cumsum(0), labels)
    except Exception as error:
        raise EegdlError(
            f"train.loss={train.loss} fails ({described(error)}). It must take logits (batch, "
            "class) and labels (batch,), or two tensors (batch,) of numbers, and return a tensor."
        ) from error
    augment = Augment.of(train, trials)
    # Lightning is slow to import. Without these settings, only the workers need it.
    needs_lightning = config.own_training_code() or train.batch_info
    with torch.random.fork_rng(devices=[]):
        augment(torch.tensor(trials.signal[rows])[:, :, classifier.windows[0]], labels)
        notes = _check_own_code(classifier, trials, rows) if needs_lightning else []
    return augment.notes + notes


def _check_own_code(classifier: NetworkClassifier, trials: Trials, rows: np.ndarray) -> list[str]:
    from eegdl.data.datamodule import TrialDataset
    from eegdl.training.callbacks import check_callback, new_callback
    from eegdl.training.network import is_resumable
    from eegdl.training.own import module as own
    from eegdl.training.own.packages import for_trainer

    config, member = classifier.config, classifier.members[0]
    train, module = config.train, own.own_module(member)
    if ":" in train.optimizer:
        new_optimizer(train.optimizer, member.parameters(), train)
    brought = model_defaults(config.model.name).items()
    usual = TrainConfig(**{key[6:]: value for key, value in brought if key.startswith("train.")})
    notes = own.replaced_settings(member, train, usual) + own.uncalled_steps(member)
    if module is not None:
        for_trainer(type(module))
        x, *rest = TrialDataset(config, trials, rows, None).batch(np.arange(len(rows)))
        notes += own.check_batch_hooks(module, (x if module is member else x.flatten(1, 2), *rest))
        notes += own.uncalled_hooks(module, config)
    if train.batch_info and module is None and not train.callbacks:
        notes.append("train.batch_info has no effect here: only a LightningModule gets batches.")
    for name in train.callbacks:
        callback, _ = new_callback(name)
        check_callback(callback, module, train)
        notes += own.uncalled_hooks(callback, config)
    if not is_resumable(classifier):
        notes.append(
            "An interrupted fold will start again from its first epoch, as eegdl cannot store the "
            "state of your training code. Finished folds are kept."
        )
    return notes
