"""Train and export each of braindecode's classifiers, and compare the file with the network.

    python benchmarks/braindecode_models.py [MODEL ...]

Each gets 8 channels x 800 samples of noise for one epoch, so the table says what works, and
nothing of accuracy. `make test-integrations` makes an environment in which this runs.
"""

import argparse
import io
import json
import os
import sys
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import eegdl
from eegdl.errors import EegdlError, shortened, suggest
from eegdl.signal.positions import template

CHANNELS = ["F3", "F4", "C3", "Cz", "C4", "P3", "P4", "Pz"]
SAMPLES, RATE, TRIALS = 800, 200, 16
OWN_MONTAGE = {"AttnSleep", "BENDR", "Labram"}
"""The first takes one channel, and the others those of their pretraining, unless interpolated."""

OPTIONS: dict[str, dict[str, Any]] = {
    # What these need for this rate and length, or in place of a download.
    "STEEGFormer": {"embed_dim": 32, "depth": 2, "chan_pos_idx": [*range(len(CHANNELS))]},
    "USleep": {"ensure_odd_conv_size": True},
    # Fewer or narrower layers of the same kinds, for the large ones.
    "BrainModule": {"hidden_dim": 32},
    "CBraMod": {"n_layer": 2},
    "CodeBrain": {"num_res_layers": 1},
    "DeepSleepNet": {"bilstm_hidden_size": 16},
    "EEGDINO": {"n_layer": 2},
    "EEGInceptionMI": {"n_filters": 4},
    "EEGPT": {"embed_dim": 32, "depth": 2},
    "InterpolatedBENDR": {"encoder_h": 32, "contextualizer_hidden": 32, "transformer_layers": 2},
    "InterpolatedEEGPT": {"embed_dim": 32, "depth": 2},
    "InterpolatedLaBraM": {"num_layers": 2},
    "LUNA": {"depth": 2},
    "MEDFormer": {"embed_dim": 32, "num_layers": 2},
    "MVPFormer": {"segment_len": 200, "n_layers": 2},
    "REVE": {"embed_dim": 128, "depth": 2},
    "SignalJEPA_Contextual": {"transformer__num_encoder_layers": 2},
    "ZUNA": {"dim": 32, "n_layers": 2},
}


class Outcome(NamedTuple):
    """A line of the table."""

    model: str
    trains: bool
    difference: float | None
    """The largest between the file's probabilities and PyTorch's; None if there is no file."""
    refusal: str = ""

    def __str__(self) -> str:
        steps = ["yes" if passed else "no" for passed in (self.trains, self.difference is not None)]
        agreement = self.refusal if self.difference is None else f"{self.difference:.0e}"
        return f"| {' | '.join([self.model, *steps, agreement])} |"


def classifiers() -> list[str]:
    """Name braindecode's models that give one logit per class, and take any montage."""
    from braindecode.models import util

    names = {name for name, *_ in util.models_mandatory_parameters}
    return sorted(names - {*util.non_classification_models, *OWN_MONTAGE}, key=str.lower)


def try_out(model: str, out: Path) -> Outcome:
    """Train one fold of a model, and export it."""
    rows = np.arange(TRIALS)
    noise = np.random.default_rng(0).normal(0, 10, (TRIALS, len(CHANNELS), SAMPLES))
    data = {"X": noise, "y": rows % 2, "subjects": rows // 8, "sfreq": RATE, "channels": CHANNELS}
    settings = {"split.scheme": "fixed", "split.test_subjects": "1", "eyes_control": False}
    settings |= {"train.epochs": 1, "train.lr": 1e-4, "model.name": f"braindecode.models:{model}"}
    settings |= {f"model.{key}": value for key, value in OPTIONS.get(model, {}).items()}
    trains = False
    try:
        eegdl.train("files", settings, data=data, out=out, jobs=1)
        trains = True
        return Outcome(model, trains, eegdl.export(out, fold=0, trust=True)["max_difference"])
    except EegdlError as error:
        return Outcome(model, trains, None, shortened(" ".join(str(error).split()), 300))


def stay_offline(folder: Path) -> None:
    """Give REVE the file of positions that it would download, and keep the others off the hub."""
    places = {name: place.tolist() for name, place in template().get_positions()["ch_pos"].items()}
    (folder / "reve_positions.json").write_text(json.dumps(places))
    os.environ.update(REVE_POSITIONS_PATH=str(folder), HF_HUB_OFFLINE="1")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", metavar="MODEL", help="default: all")
    chosen, passed = parser.parse_args().models, 0
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory(prefix="eegdl-models-") as scratch:
        os.environ["EEGDL_CACHE"] = str(Path(scratch, "cache"))
        stay_offline(Path(scratch))
        known = classifiers()
        for model in set(chosen) - set(known):
            parser.error(f"'{model}' is not one of the models. {suggest(model, known)}")
        print("| Model | Trains | Exports | Largest difference |\n|---|---|---|---|", flush=True)
        for model in chosen or known:
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                outcome = try_out(model, Path(scratch, model))
            passed += outcome.difference is not None
            print(outcome, flush=True)
    print(f"\n{passed} of {len(chosen or known)} train, export and agree.")
    sys.exit(passed < len(chosen or known))


if __name__ == "__main__":
    main()
