"""Gathering finished folds into ``results.json`` and ``predictions.csv``."""

import platform
from importlib.metadata import version

import numpy as np
import pandas as pd

from eegdl import __version__
from eegdl.data.trials import IDENTITY
from eegdl.evaluation.metrics import chance_levels, confusion_matrix, score
from eegdl.runs.folder import FORMAT_VERSION, RunFolder
from eegdl.runs.records import FoldRecord, Metrics, Results, Spread
from eegdl.schema.base import natural_key
from eegdl.storage import plain

_LIBRARIES = ("torch", "lightning", "numpy", "scipy", "mne", "scikit-learn", "pyriemann")


def fold_record(run: RunFolder, number: int) -> FoldRecord:
    """Return a finished fold's entry in ``results.json``."""
    trials, fold, scores, fit = (
        run.trials(),
        run.fold(number),
        run.scores(number),
        run.fit_record(number),
    )
    labels, subjects = trials.labels, trials.table["subject"]
    sides = {"train": fold.train, "validation": fold.validation, "test": fold.test}
    metrics = {side: score(labels[sides[side]], scores[side], trials.classes) for side in scores}
    predicted = scores["test"].argmax(axis=1)
    record = {
        "fold": number,
        **{
            f"{side}_subjects": sorted(subjects.iloc[index].unique(), key=natural_key)
            for side, index in sides.items()
        },
        **{f"n_{side}": len(index) for side, index in sides.items()},
        "n_purged": fold.purged,
        "metrics": metrics["test"],
        "validation_metrics": metrics.get("validation"),
        "confusion": confusion_matrix(labels[fold.test], predicted, len(trials.classes)),
        "seconds": fit["seconds"],
        "details": fit["details"],
    }
    return plain(record)


def gather_predictions(run: RunFolder) -> pd.DataFrame:
    """Return a row for each test trial of each fold."""
    trials, parts = run.trials(), []
    for number, fold in enumerate(run.folds()):
        probabilities = run.scores(number)["test"].astype(np.float64).round(8)
        part = trials.table.iloc[fold.test][[*IDENTITY, "label"]].copy()
        part.insert(0, "fold", number)
        part["predicted"] = np.array(trials.classes)[run.scores(number)["test"].argmax(axis=1)]
        part[[f"p_{name}" for name in trials.classes]] = probabilities
        parts.append(part)
    return pd.concat(parts, ignore_index=True)


def _over_folds(metrics: list[Metrics]) -> dict[str, Spread]:
    table = pd.DataFrame(metrics, dtype=float)
    return {name: {"mean": values.mean(), "sd": values.std()} for name, values in table.items()}


def gather_results(run: RunFolder) -> Results:
    """Return the content of ``results.json``."""
    trials, classes = run.trials(), run.trials().classes
    folds = [fold_record(run, number) for number in range(len(run.folds()))]
    tested = np.concatenate([fold.test for fold in run.folds()])
    probabilities = np.concatenate([run.scores(number)["test"] for number in range(len(folds))])
    labels, owners = trials.labels[tested], trials.table["subject"].to_numpy()[tested]
    validation = [fold["validation_metrics"] for fold in folds if fold["validation_metrics"]]
    results = {
        "format_version": FORMAT_VERSION,
        "model": run.config.model.name,
        "source": run.config.data.source,
        "scheme": run.config.split.scheme,
        "caveats": run.config.caveats(),
        "classes": classes,
        "channels": trials.channels,
        "sfreq": trials.sfreq,
        "n_trials": len(trials),
        "tiled": trials.table["tiled"].all(),
        "class_counts": dict(zip(classes, np.bincount(trials.labels), strict=True)),
        "n_parameters": run.fit_record(0)["n_parameters"],
        "train_seconds": sum(fold["seconds"] for fold in folds),
        "metrics": _over_folds([fold["metrics"] for fold in folds]),
        "validation_metrics": _over_folds(validation) if validation else None,
        "overall": score(labels, probabilities, classes),
        "chance": chance_levels(trials.labels[np.unique(tested)], len(classes)),
        "confusion": np.sum([fold["confusion"] for fold in folds], axis=0),
        "folds": folds,
        "subjects": {
            name: {
                "n_trials": len(np.unique(tested[owners == name])),
                "metrics": score(labels[owners == name], probabilities[owners == name], classes),
            }
            for name in sorted(set(owners), key=natural_key)
        },
        "n_dropped": sum(item["count"] for item in trials.dropped),
        "dropped": trials.dropped,
        "notes": trials.notes,
        "cleaning": [
            {k: v for k, v in record.items() if k != "preview"} for record in trials.cleaning
        ],
        "versions": {
            "eegdl": __version__,
            "python": platform.python_version(),
            **{name: version(name) for name in _LIBRARIES},
        },
        "checksums": trials.checksums,
    }
    return plain(results)
