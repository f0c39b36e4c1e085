"""``eegdl.datamodule``: a study's trials for a training loop of one's own."""

from dataclasses import asdict
from functools import cached_property, reduce
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from torch import nn

from eegdl.configuration import resolve
from eegdl.configuration.settings import ConfigLike, Override, gather, last_value
from eegdl.data.datamodule import EEGDataModule
from eegdl.data.extra import require_one_study
from eegdl.data.splits import Fold, check_disjoint, final_fold, make_folds
from eegdl.data.trials import Trials
from eegdl.data.trials.loading import as_task, load_raw, load_trials, with_task
from eegdl.errors import EegdlError
from eegdl.models.registry import is_network
from eegdl.models.signature import Signature
from eegdl.notices import notice
from eegdl.schema import Config
from eegdl.storage import plain
from eegdl.training.own.checkpoints import RECORD_KEY, RECORD_VERSION, DataRecord, find_record
from eegdl.training.warm_start import History, history_of, joined

_ANY_NETWORK = {"model.name": "torch.nn:Identity"}

_learnt: WeakKeyDictionary[nn.Module, History] = WeakKeyDictionary()
"""What each layer has been fitted on in this process, which may be several data modules."""


def datamodule(
    config: ConfigLike,
    *overrides: Override,
    fold: int | None = 0,
    data: Any = None,
    labelled: bool = True,
) -> EEGDataModule:
    """Return one fold of any source as a LightningDataModule.

    Trials, folds, preprocessing, batch size and augmentation are those that ``eegdl.train`` takes
    from the same settings. If these name no network, they are those of a network of your own.
    A checkpoint of a Trainer that is fitted on it can start a run as ``train.init``.

    Args:
        config: A preset's name, a YAML file, or a dict of sections.
        overrides: ``"key=value"`` strings, or dicts.
        fold: The fold's number, from 0. None leaves the test side empty.
        data: MNE Epochs or arrays ``(trial, channel, time)``, in place of files.
        labelled: If false, windows of ``data.window``'s length fill the recordings, which need no
            labels or markers, and a batch is the signal alone.

    Returns:
        A data module whose batches are float32 ``(batch, channel, time)`` and labels ``(batch,)``.
    """
    if data is not None:
        from eegdl.data.memory import stash

        overrides = (stash(data), *overrides)
    model = last_value(gather(config, overrides), "model.name")
    if isinstance(model, str) and not is_network(model):
        overrides = (*overrides, _ANY_NETWORK)
    resolved = resolve(config, *overrides)
    if resolved.searched:
        raise EegdlError(
            "A data module serves one configuration, and this one has a search. Set search=null."
        )
    trials = load_trials(resolved.data, labelled)
    if labelled:
        resolved = with_task(resolved, trials)
        trials = as_task(trials, resolved)
    require_one_study(resolved.data)
    module = RecordedDataModule(resolved, _sides(resolved, trials, fold), trials)
    check_disjoint(module.trials, module.fold, resolved.split)
    for caveat in resolved.caveats():
        notice(caveat)
    return module


def _sides(config: Config, trials: Trials, fold: int | None) -> int | Fold:
    """Return the fold to serve. Windows without labels need no test side, as none is scored."""
    if fold == 0 and not trials.classes and config.split.scheme != "fixed":
        try:
            return make_folds(trials, config.split)[0]
        except EegdlError as error:
            notice(f"No window is held out for testing, as with fold=None. {error}")
            fold = None
    return final_fold(trials, config.split) if fold is None else fold


class RecordedDataModule(EEGDataModule):
    """A data module that writes into each checkpoint what the weights have learnt from."""

    @cached_property
    def _history(self) -> History:
        raw = load_raw(self.config.data, labelled=bool(self.classes))
        rows = np.union1d(self.fold.train, self.fold.validation)
        return history_of(self.config, self.trials, raw, rows)

    def _layers(self) -> list[nn.Module]:
        return list(self.trainer.lightning_module.modules()) if self.trainer else []

    def _with_earlier_fits(self, history: History) -> History:
        earlier = {id(known): known for layer in self._layers() if (known := _learnt.get(layer))}
        return reduce(joined, earlier.values(), history)

    def _remember(self, history: History) -> None:
        _learnt.update(dict.fromkeys(self._layers(), self._with_earlier_fits(history)))

    def setup(self, stage: str) -> None:
        if stage == "fit":
            self._remember(self._history)

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Take over what a checkpoint has learnt from, when a Trainer goes on from it."""
        if record := find_record(state_dict):
            self._remember(History(record["seen"], record["marks"]))

    def state_dict(self) -> dict[str, Any]:
        """Return plain data on the training and validation sides, which ``train.init`` checks."""
        seen, fingerprints = self._with_earlier_fits(self._history)
        data = self.config.data.model_dump(mode="json") | {"path": None}
        record: DataRecord = {
            "format_version": RECORD_VERSION,
            "config": {"data": data},
            "signature": plain(asdict(Signature.of(self.trials))),
            "seen": seen,
            "marks": fingerprints,
        }
        return {RECORD_KEY: record}
