"""Finding a run's mistakes before it has a folder."""

import numpy as np

from eegdl.data.augment import Augment
from eegdl.data.splits import make_folds
from eegdl.errors import EegdlError
from eegdl.models.decoder import new_classifier
from eegdl.models.networks.classifier import NetworkClassifier
from eegdl.models.registry import is_network
from eegdl.models.signature import Signature
from eegdl.notices import notice
from eegdl.runs.folder import RunFolder
from eegdl.runs.matching import UnmatchedError
from eegdl.schema.caveats import Caveat
from eegdl.training.resources import accelerator
from eegdl.training.search import candidates_of
from eegdl.training.warm_start import refuse_known_trials, warm_start


def preflight(run: RunFolder) -> list[Caveat]:
    """Load and build what the fits will, and return the caveats that only this shows.

    Of a search's candidates, one that works is enough; but none may start from leaking weights.
    """
    offered = candidates_of(run)
    notes, failures, warm = [], [], {}
    for own in [run.variant(item.config) for item in offered] or [run]:
        if is_network(own.config.model.name):
            accelerator(own.config.train)
        try:
            notes += _build(own)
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
    if not warm or (run.path / "config.yaml").exists():
        return []
    tested = [fold.test for fold in make_folds(run.trials(), run.config.split)]
    checked = [refuse_known_trials(own, np.unique(np.hstack(tested))) for own in warm.values()]
    return [] if all(checked) else [Caveat.UNCHECKED_START]


def _build(run: RunFolder) -> list[str]:
    """Return the notes on a network's starting weights and augmentation."""
    config, trials = run.config, run.trials()
    if not is_network(config.model.name):
        new_classifier(config, Signature.of(trials))
        return []
    from eegdl.training.module import check_task

    check_task(config.train, len(trials.classes))
    classifier = NetworkClassifier(config, Signature.of(trials))
    is_new = not (run.path / "config.yaml").exists()
    notes = warm_start(classifier, trials) if config.train.init and is_new else []
    augment = Augment(config.train.augment, trials.channels, trials.classes, trials.sfreq)
    return [*notes, *augment.notes]
