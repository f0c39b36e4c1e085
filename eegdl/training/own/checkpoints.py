"""Checkpoints of a user's own training loop, as the starting weights of a run.

Lightning puts a data module's ``state_dict()`` into every checkpoint. That of ``eegdl.datamodule``
says what the weights have learnt from, under the keys that ``model.pt`` has for it.
"""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypedDict

import torch

from eegdl.data.copies.fingerprints import Fingerprints
from eegdl.errors import EegdlError, listed
from eegdl.models.decoder import stored_model
from eegdl.models.networks.accounting import describe_account, match_weights
from eegdl.models.networks.classifier import NetworkClassifier, without_mesh
from eegdl.models.weights import read_weights
from eegdl.schema.keys import Stage
from eegdl.storage import check_version

RECORD_KEY = "eegdl"
RECORD_VERSION = 1
WEIGHTS_KEY = "state_dict"
"""Where a Lightning checkpoint has its weights. A ``model.pt`` has no such key."""


class DataRecord(TypedDict):
    """What a data module has served for training."""

    format_version: int
    config: dict[str, Any]
    signature: dict[str, Any]
    seen: dict[str, list[str]]
    marks: list[Fingerprints | None]


def find_record(state: object) -> DataRecord | None:
    """Return the record in a data module's ``state_dict()``, if ``state`` is one."""
    return state.get(RECORD_KEY) if isinstance(state, Mapping) else None


def read_start(path: Path) -> dict[str, Any]:
    """Read the file that ``train.init`` names, without running any code.

    Returns:
        The content of a ``model.pt``; or a checkpoint's ``DataRecord``, with its ``state_dict``.
    """
    try:
        return read_weights(path)
    except EegdlError:
        if (checkpoint := _read_checkpoint(path)) is None:
            raise
    record = next(filter(None, map(find_record, checkpoint.values())), None)
    if record is None:
        raise EegdlError(
            f"train.init={path} does not say what its weights have learnt from, so a leak could "
            "not be noticed. Train them with trainer.fit(module, eegdl.datamodule(...)), or load "
            "them yourself and give the network as model=."
        )
    check_version(record, RECORD_VERSION, path)
    return {**record, WEIGHTS_KEY: checkpoint[WEIGHTS_KEY]}


def _read_checkpoint(path: Path) -> Mapping[str, Any] | None:
    """Return a file's content if it has a checkpoint's form."""
    objects: list[str] = []
    with suppress(Exception):  # The caller has an error for a damaged file.
        if not (objects := torch.serialization.get_unsafe_globals_in_checkpoint(path)):
            content = torch.load(path, map_location="cpu", weights_only=True)
            return content if isinstance(content.get(WEIGHTS_KEY), Mapping) else None
    if objects:
        raise EegdlError(
            f"train.init={path} holds Python objects ({listed(sorted(objects), 3)}), and reading "
            "them would run code. Leave them out, as with save_hyperparameters(ignore=...)."
        )
    return None


def load_checkpoint(classifier: NetworkClassifier, stored: dict[str, Any], path: Path) -> list[str]:
    """Give each member the weights of a checkpoint that have its layers' names.

    Args:
        classifier: The run's networks. Their output layers start afresh, unless the checkpoint
            was trained for the same classes.
        stored: What ``read_start`` has returned for the checkpoint.
        path: Its file, for messages.

    Returns:
        Notes on which weights were loaded, and on preprocessing that differs.
    """
    earlier, signature = stored_model(stored, path)
    origin = f"train.init={path}"
    outputs = () if signature.classes == classifier.signature.classes else classifier.output_layers
    for network in map(without_mesh, classifier.members):
        match = match_weights(network, stored[WEIGHTS_KEY], origin, outputs)
        network.load_state_dict(match.weights, strict=False)
    classifier.weight_account = match.account
    notes = [describe_account(match.account, origin)]
    then, now = (own.data.settings_of(Stage.PREPROCESSING) for own in (earlier, classifier.config))
    if changed := [f"data.{key}={value}" for key, value in then.items() if now.get(key) != value]:
        notes.append(f"{origin} was trained with {listed(changed)}, and this run is not.")
    return notes
