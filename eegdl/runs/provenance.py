"""What a model has learnt from, and what a run's fits read besides configuration and data."""

from pathlib import Path
from typing import TypedDict

import numpy as np

from eegdl.data.trials import Trials
from eegdl.errors import EegdlError, listed
from eegdl.models.networks.source import edited
from eegdl.models.registry import is_custom
from eegdl.schema import Config
from eegdl.storage import file_digest


class Inputs(TypedDict):
    """Digests by name."""

    code: dict[str, str]
    """Of the user's modules that define the networks."""
    init: dict[str, str]
    """Of the files that ``train.init`` names."""


def provenance(config: Config, trials: Trials, index: np.ndarray) -> dict[str, list[str]]:
    """Name the subjects and recordings behind some trials, as ``Decoder.seen`` does."""
    rows = trials.table.iloc[index]
    origin = ":".join(filter(None, [config.data.source, getattr(config.data, "dataset", None)]))
    return {
        "subjects": [f"{origin}/{name}" for name in rows["subject"].unique()],
        "recordings": [trials.fingerprints[number] for number in rows["recording"].unique()],
    }


def initial_file(init: str) -> Path:
    """Return the model file that a value of ``train.init`` stands for."""
    path = Path(init)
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
    """Return the digests as things stand. This imports the user's networks."""
    code: dict[str, str] = {}
    for name in filter(is_custom, config.values_of("model.name")):
        from eegdl.models.networks.custom import custom_code

        code |= {f"{name} in {part}": value for part, value in custom_code(name).items()}
    files = {init: initial_file(init) for init in config.values_of("train.init") if init}
    return {
        "code": code,
        "init": {init: file_digest(file) for init, file in files.items() if file.is_file()},
    }


def check_unchanged(then: Inputs, config: Config, run: Path) -> None:
    """Refuse to go on with a run whose network or starting weights are no longer the same."""
    now = inputs_of(config)
    for what, changed in (
        ("The network's code", edited(then["code"], now["code"])),
        ("The file of train.init", edited(then["init"], now["init"])),
    ):
        if changed:
            raise EegdlError(
                f"{what} has changed since {run} was trained ({listed(changed, 4)}), so its scores "
                "and weights are stale. Train in another --out folder, delete this one, or undo "
                "the change."
            )
