"""``eegdl.datamodule``: a study's trials for a training loop of one's own."""

from typing import Any

from eegdl.configuration import resolve
from eegdl.configuration.settings import ConfigLike, Override, gather, last_value
from eegdl.data.datamodule import EEGDataModule
from eegdl.data.splits import check_disjoint
from eegdl.errors import EegdlError
from eegdl.models.registry import is_network
from eegdl.notices import notice

_ANY_NETWORK = {"model.name": "torch.nn:Identity"}


def datamodule(
    config: ConfigLike, *overrides: Override, fold: int = 0, data: Any = None
) -> EEGDataModule:
    """Return one fold of any source as a LightningDataModule.

    Trials, folds, preprocessing, batch size and augmentation are those that ``eegdl.train`` takes
    from the same settings. If these name no network, they are those of a network of your own.

    Args:
        config: A preset's name, a YAML file, or a dict of sections.
        overrides: ``"key=value"`` strings, or dicts.
        fold: The fold's number, from 0.
        data: MNE Epochs or arrays ``(trial, channel, time)``, in place of files.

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
    module = EEGDataModule(resolved, fold)
    check_disjoint(module.trials, module.fold, resolved.split)
    for caveat in resolved.caveats():
        notice(caveat)
    return module
