"""Finding a run's mistakes before it has a folder."""

from typing import NamedTuple

import numpy as np

from eegdl.data.splits import make_folds
from eegdl.data.trials.loading import stored
from eegdl.errors import EegdlError
from eegdl.models.decoder import new_classifier
from eegdl.models.networks.classifier import NetworkClassifier
from eegdl.models.networks.custom import reuses_weights
from eegdl.models.registry import is_custom, is_network
from eegdl.models.signature import Signature
from eegdl.models.tryout import try_model
from eegdl.notices import notice
from eegdl.own.names import run_as_own
from eegdl.runs.folder import RunFolder
from eegdl.runs.matching import UnmatchedError
from eegdl.schema.caveats import Caveat
from eegdl.signal.windows import window_index
from eegdl.training.checks import check_training
from eegdl.training.devices import Device, device_for, require_accelerator
from eegdl.training.search import candidates_of
from eegdl.training.warm_start import refuse_known_trials, warm_start


class Preflight(NamedTuple):
    """What building a run's models has shown."""

    caveats: list[Caveat]
    """Those that the configuration does not tell."""
    devices: list[Device]
    """Of each candidate that works; none if other machines fit them."""


def preflight(run: RunFolder, is_remote: bool = False) -> Preflight:
    """Load and build what the fits will. A run that has begun goes on with any hardware.

    Of a search's candidates, one that works is enough; but none may start from leaking weights.
    """
    offered = candidates_of(run)
    notes, failures, warm = [], [], {}
    caveats: list[Caveat] = []
    devices, is_new = [], not (run.path / "config.yaml").exists()
    for own in [run.variant(item.config) for item in offered] or [run]:
        if is_network(own.config.model.name) and is_new and not is_remote:
            require_accelerator(own.config.train)
        try:
            its_notes, is_given, network = _build(own)
            if not is_remote:
                with run_as_own(*own.config.own_code()):
                    devices.append(device_for(own.config.train, network) if network else Device())
            notes += its_notes
            caveats = [Caveat.GIVEN_WEIGHTS] if is_given else caveats
            if own.config.train.init:
                warm[own.config.train.init, own.trials().key] = own
        except UnmatchedError:
            raise
        except EegdlError as error:
            failures.append(error)
    if len(failures) == max(len(offered), 1):
        raise failures[0]
    notes += [f"The search skips a candidate. {error}" for error in failures]
    for note in dict.fromkeys(notes):
        notice(note)
    if is_new and not (offered or is_remote) and is_network(run.config.model.name):
        stored(run.trials())  # If the disk has no room for them, the run does not start.
    if not warm or not is_new:
        return Preflight(caveats, devices)
    tested = [fold.test for fold in make_folds(run.trials(), run.config.split)]
    checked = [refuse_known_trials(own, np.unique(np.hstack(tested))) for own in warm.values()]
    return Preflight(caveats if all(checked) else [*caveats, Caveat.UNCHECKED_START], devices)


def _build(run: RunFolder) -> tuple[list[str], bool, NetworkClassifier | None]:
    """Return the notes on a model, whether Python handed its weights over, and its network."""
    config, trials = run.config, run.trials()
    train, is_new = config.train, not (run.path / "config.yaml").exists()
    if train.init and train.pretrained:
        raise EegdlError("train.init and train.pretrained each give the first weights. Remove one.")
    classifier = new_classifier(config, Signature.of(trials))
    try_model(config, classifier, trials)
    if not isinstance(classifier, NetworkClassifier):
        return [], False, None
    if train.devices > 1:
        _check_shared_batch(run)
    notes = warm_start(classifier, trials) if train.init and is_new else []
    notes += classifier.notes
    with run_as_own(*config.own_code()):
        notes += check_training(classifier, trials)
    facts, model = classifier.signature.facts(config, 0), config.model
    arguments = model.name, facts, model.options, classifier.arguments
    return notes, is_custom(model.name) and reuses_weights(*arguments), classifier


def _check_shared_batch(run: RunFolder) -> None:
    """Refuse more processes than a batch can feed."""
    config, trials = run.config, run.trials()
    windows = window_index(config.data.sliding, trials.frame.length, trials.sfreq)
    fewest = min(len(fold.train) for fold in make_folds(trials, config.split))
    batch = min(config.train.batch_size, fewest * len(windows))
    if batch < 2 * config.train.devices:
        raise EegdlError(
            f"train.devices={config.train.devices} shares each batch of {batch}, which leaves a "
            "process fewer than two trials. Lower it, or raise train.batch_size."
        )
