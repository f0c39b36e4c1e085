"""One fit on trials in memory, by the steps of ``eegdl train``, which leaves no file behind."""

import gc
import os
import shutil
import threading
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from eegdl.data.memory import stash
from eegdl.data.splits import Fold, final_fold
from eegdl.data.trials import Trials, drops_by_reason
from eegdl.data.trials.loading import load_trials
from eegdl.data.trials.pruning import release_recent
from eegdl.deploy.inputs.arguments import DATA_KEYS
from eegdl.errors import EegdlError, enough_memory, listed
from eegdl.models.decoder import Decoder
from eegdl.own.names import run_as_own
from eegdl.runs.folder import RunFolder
from eegdl.schema import Config
from eegdl.training.fit import Fit, decoder_of, fit_classifier, fold_seed
from eegdl.training.progress import CurveRow
from eegdl.training.resources import limit_threads
from eegdl.training.search import choose
from eegdl.training.warm_start import history_after
from eegdl.workflows.train_objects import TrainObjects

_CACHE = "EEGDL_CACHE"
# The cache's place and PyTorch's random state belong to the process, so threads fit in turn.
_ONE_FIT = threading.RLock()
_REMOVAL_ATTEMPTS = 4
"""Collecting one reference cycle can let go of the next."""
_NOT_SETTINGS = {
    **dict.fromkeys(
        (*DATA_KEYS, "data.source", "data.path", "data.classes"),
        "X and y are the data, which sfreq=, channels=, tmin= and unit= describe",
    ),
    "model.name": "the first argument, model, names it",
    "task": "Classifier and Regressor say which it is",
}
_NEEDS_MORE = {
    "data.ica": ("none",),
    "data.align": ("none", "euclidean", "run"),
    "train.devices": (1,),
}


@dataclass(frozen=True)
class Fitted:
    """A model, and what its fit found."""

    decoder: Decoder
    details: dict[str, Any]
    curves: list[CurveRow]
    omissions: list[str]
    """A sentence on each part of the input that it did not learn from."""


class _OneFit(RunFolder):
    """A run that has no cross-validation, only the model of all trials."""

    @cached_property
    def _all_trials(self) -> Fold:
        return final_fold(self.trials(), self.config.split)

    def fold(self, number: int | None) -> Fold:
        return self._all_trials

    def fold_dir(self, number: int | None) -> Path:
        return self.path


@enough_memory("this fit", "Lower train.batch_size or data.resample, or give fewer trials.")
def fit_arrays(
    arrays: Mapping[str, Any], model: Any, settings: Mapping[str, Any], task: Mapping[str, Any]
) -> Fitted:
    """Fit a model on all of some trials.

    Args:
        arrays: The trials in microvolts, as ``train(data=...)`` takes them.
        model: Whatever ``train(model=...)`` takes.
        settings: The user's settings, by dotted key.
        task: The settings that the labels decide.
    """
    for key in settings.keys() & _NOT_SETTINGS.keys():
        raise EegdlError(f"{key} is no setting of an estimator: {_NOT_SETTINGS[key]}.")
    split = {"split.scheme": "subject_kfold"} if "subjects" in arrays else {}
    with _own_cache() as folder:
        source = stash(arrays)
        try:
            config = _resolve(model, [split, settings, source, {**task, "data.unit": "uV"}])
            return _fit(_OneFit(folder, config, load_trials(config.data)), arrays)
        except EegdlError as error:
            place = Path(source["data"]["path"])
            error.args = (
                str(error).replace(str(place / "trials-1.npz"), "X").replace(str(place), "X"),
            )
            raise


@contextmanager
def _own_cache() -> Iterator[Path]:
    """Keep the cache in a temporary folder: the trials of one split are of no use to the next."""
    with _ONE_FIT:
        folder = Path(mkdtemp(prefix="eegdl-"))
        before, os.environ[_CACHE] = os.environ.get(_CACHE), str(folder)
        try:
            yield folder
        except EegdlError as error:
            traceback.clear_frames(error.__traceback__)  # Their variables hold the trials.
            raise
        finally:
            del os.environ[_CACHE]
            os.environ.update({} if before is None else {_CACHE: before})
            _remove(folder)


def _remove(folder: Path) -> None:
    """Remove a cache. Windows keeps a file for as long as it is open or mapped."""
    release_recent()
    for _ in range(_REMOVAL_ATTEMPTS):
        shutil.rmtree(folder, ignore_errors=True)
        if not folder.exists():
            return
        gc.collect()  # A Trainer refers to itself, and to the mapped trials.


def _resolve(model: Any, overrides: list[Mapping[str, Any]]) -> Config:
    (point, config), *others = TrainObjects.of(model, None, None, (), None).resolve(
        "files", overrides
    )
    if others:
        raise EegdlError(
            f"{listed(point)} has several values, and an estimator is one model. Give one, or "
            "choose among them with GridSearchCV or the setting search."
        )
    for key, possible in _NEEDS_MORE.items():
        for value in set(config.values_of(key)) - set(possible):
            raise EegdlError(
                f"{key}={value} cannot be used by an estimator, which has only an array of trials "
                "and one process. Leave it out, or use eegdl.train."
            )
    if config.data.extra:
        raise EegdlError(
            "An estimator does not know who will be tested, so it cannot check that data.extra "
            "holds none of them. Add those trials to X, or use eegdl.train."
        )
    return config


def _fit(run: RunFolder, arrays: Mapping[str, Any]) -> Fitted:
    choice = choose(run, None)
    config, trials, fold = choice.run.config, choice.run.trials(), choice.run.fold(None)
    with limit_threads(config.train.threads), run_as_own(*config.own_code()):
        fit = fit_classifier(config, trials, fold, fold_seed(config, None))
    details = fit.details(choice.record)
    left_out = [] if config.data.channels else _channels_left_out(run.trials(), arrays)
    left_out += getattr(fit.classifier, "notes", [])
    return Fitted(_decoder(choice.run, fit), details, fit.curves, left_out + _dropped(trials))


def _decoder(run: RunFolder, fit: Fit) -> Decoder:
    decoder = decoder_of(run, None, fit.classifier, history_after(run, run.fold(None)))
    # The temporary file's place and unit say nothing of the recordings that it will be used on.
    data = run.config.data.replace(path=None, unit=None)
    return replace(decoder, config=run.config.model_copy(update={"data": data}))


def _channels_left_out(trials: Trials, arrays: Mapping[str, Any]) -> list[str]:
    if not (count := arrays["X"].shape[1] - len(trials.channels)):
        return []
    return [
        f"{count} channel(s) of X do not look like EEG, by their names or samples, so the model "
        f"reads only {listed(trials.channels, 70)}. The setting data.channels overrules that."
    ]


def _dropped(trials: Trials) -> list[str]:
    reasons = drops_by_reason(trials.dropped)
    return [f"The fit left out {count} trial(s): {reason}." for reason, count in reasons.items()]
