"""Finding a run's mistakes before it has a folder."""

from eegdl.data.augment import Augment
from eegdl.errors import EegdlError
from eegdl.models.networks.classifier import NetworkClassifier
from eegdl.models.registry import is_network
from eegdl.models.signature import Signature
from eegdl.notices import notice
from eegdl.runs.folder import RunFolder
from eegdl.runs.matching import UnmatchedError
from eegdl.training.resources import accelerator
from eegdl.training.search import candidates_of


def check_buildable(run: RunFolder) -> None:
    """Load and build what the fits will. Of a search's candidates, one that works is enough."""
    offered = candidates_of(run)
    notes, failures = [], []
    for own in [run.variant(item.config) for item in offered] or [run]:
        if is_network(own.config.model.name):
            accelerator(own.config.train)
        try:
            notes += _build(own)
        except UnmatchedError:
            raise
        except EegdlError as error:
            failures.append(error)
    if len(failures) == max(len(offered), 1):
        raise failures[0]
    notes += [f"The search skips a candidate. {error}" for error in failures]
    for note in dict.fromkeys(notes):
        notice(note)


def _build(run: RunFolder) -> list[str]:
    """Return the notes of a network's augmentation."""
    config, trials = run.config, run.trials()
    if not is_network(config.model.name):
        return []
    NetworkClassifier(config, Signature.of(trials))
    return list(Augment(config.train.augment, trials.channels, trials.classes, trials.sfreq).notes)
