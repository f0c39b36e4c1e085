"""What a model has learnt from, and what a run's fits read besides configuration and data."""

from pathlib import Path
from typing import NotRequired, TypedDict

import numpy as np

from eegdl.data.extra import study_digests
from eegdl.data.trials import Trials
from eegdl.errors import EegdlError, listed
from eegdl.models.ready import is_ready, ready_file
from eegdl.own.names import code_of, is_object
from eegdl.own.source import edited
from eegdl.schema import Config
from eegdl.storage import digest, file_checksum


class Inputs(TypedDict):
    """Digests by name."""

    code: dict[str, str]
    """Of the user's modules that define the models, losses, optimizers and callbacks."""
    init: dict[str, str]
    """Of the files that ``train.init`` names, and the folders that ``train.pretrained`` does."""
    extra: NotRequired[dict[str, str]]
    """Of the studies in ``data.extra``."""


def provenance(config: Config, trials: Trials, index: np.ndarray) -> dict[str, list[str]]:
    """Name the subjects and recordings behind some trials, in the form of ``Decoder.seen``.

    Args:
        config: The run's configuration, which names the source.
        trials: The run's trials.
        index: The positions of those that a model learns from.
    """
    rows = trials.table.iloc[index]
    origin = ":".join(filter(None, [config.data.source, getattr(config.data, "dataset", None)]))
    return {
        "subjects": [f"{origin}/{name}" for name in rows["subject"].unique()],
        "recordings": [trials.recording_digests[number] for number in rows["recording"].unique()],
    }


def initial_file(init: str) -> Path:
    """Return the model file that a value of ``train.init`` stands for."""
    path = ready_file(init) if is_ready(init) else Path(init)
    if not path.is_dir():
        return path
    for name in ("all-trials", "all"):
        if (path / "folds" / name / "model.pt").exists():
            return path / "folds" / name / "model.pt"
    raise EegdlError(
        f"train.init={path} has no model fitted on all subjects. "
        "Make it with `eegdl export`, or name a fold's model.pt."
    )


def inputs_of(config: Config) -> Inputs:
    """Return the digests as things stand. This imports the user's code."""
    code: dict[str, str] = {}
    for name, key in config.own_code().items():
        if not (key == "train.callbacks" and is_object(name)):  # Their digest is in their name.
            code |= {f"{name} in {part}": value for part, value in code_of(name, key).items()}
    files = {init: initial_file(init) for init in config.values_of("train.init") if init}
    weights = {init: file_checksum(file) for init, file in files.items() if file.is_file()}
    for source in config.values_of("train.pretrained"):
        if source and Path(source).is_dir():
            found = sorted(file for file in Path(source).glob("[!.]*") if file.is_file())
            weights[source] = digest(list(map(file_checksum, found)))
    return {"code": code, "init": weights, "extra": study_digests(config.data)}


def check_unchanged(then: Inputs, config: Config, run: Path) -> None:
    """Refuse to go on with a run whose code, starting weights or further studies have changed.

    Args:
        then: The digests that were stored when the run began.
        config: The run's configuration.
        run: The run folder, for the message.
    """
    now, key = inputs_of(config), "pretrained" if config.uses("train.pretrained") else "init"
    for what, changed in (
        ("The model's or training's code", edited(then["code"], now["code"])),
        (f"The file of train.{key}", edited(then["init"], now["init"])),
        ("A further study", edited(then.get("extra", {}), now.get("extra", {}))),
    ):
        if changed:
            raise EegdlError(
                f"{what} has changed since {run} was trained ({listed(changed, 4)}), so its scores "
                "and weights are stale. Train in another --out folder, delete this one, or undo "
                "the change."
            )
