"""One fit on a few trials, or the checks before it, without a run folder."""

from functools import cache

from eegdl.data.splits import make_folds
from eegdl.data.trials.loading import load_trials
from eegdl.models.decoder import new_classifier
from eegdl.models.signature import Signature
from eegdl.training.checks import check_training
from eegdl.training.fit import fit_classifier
from support.tiny import tiny_config

SMALL = ["data.channels=C3,Cz,C4", "data.sfreq=80", "train.epochs=3", "train.batch_size=5"]


@cache
def small_trials():
    return load_trials(tiny_config(SMALL).data)


def notes_on(*overrides):
    config, trials = tiny_config(SMALL, *overrides), small_trials()
    return check_training(new_classifier(config, Signature.of(trials)), trials)


def one_fit(*overrides, **options):
    config, trials = tiny_config(SMALL, *overrides), small_trials()
    return fit_classifier(config, trials, make_folds(trials, config.split)[0], 0, **options)


def weights_of(fit):
    return fit.classifier.members[-1].state_dict()
