"""Runs on the same folds, ranked by their task's metric, with paired statistics."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import NotRequired, TypedDict

import numpy as np

from eegdl.configuration.settings import flatten
from eegdl.errors import EegdlError, listed
from eegdl.evaluation import statistics
from eegdl.evaluation.finished import Finished, Trial
from eegdl.evaluation.score import accuracy_of, difference, judge
from eegdl.runs.folder import FORMAT_VERSION, RunFolder
from eegdl.runs.records import Accuracy, Score, Verdict
from eegdl.schema.base import natural_key
from eegdl.schema.run import SCHEMA_KEYS
from eegdl.storage import plain
from eegdl.task import Predictions, Task
from eegdl.text.wording import counted


class RankedRun(Accuracy, Verdict):
    """A run's row in a comparison."""

    name: str
    path: str
    model: str
    rank: int
    kappa: float | None
    n_parameters: int | None
    train_seconds: float
    subjects: dict[str, float]
    """In the comparison's ``subject_metric``."""
    folds: list[float]
    test_to_train: float


class Pair(TypedDict):
    """By how much the higher-ranked of two runs is better, and the tests of that."""

    first: str
    second: str
    difference: float
    interval: list[float] | None
    cohens_dz: float | None
    rank_biserial: float | None
    t_test: statistics.PairedTest | None
    corrected_t_test: statistics.PairedTest | None
    wilcoxon: statistics.PairedTest | None


class Comparison(TypedDict):
    """``comparison.json``."""

    format_version: int
    metric: str
    subject_metric: str
    n_trials: int
    n_subjects: int
    n_folds: int
    chance: float
    runs: list[RankedRun]
    friedman: statistics.Friedman | None
    pairs: list[Pair]
    caveats: list[str]
    warnings: list[str]
    out: NotRequired[str | None]
    """The folder of the comparison's files. It is returned, but not stored."""


def rank(finished: Sequence[Finished]) -> Comparison:
    """Rank runs that tested the same trials in the same folds, by the first one's metric."""
    first = finished[0]
    for other in finished[1:]:
        _check_paired(first, other)
    task = first.task
    outputs = {run.name: _in_order_of(first, run) for run in finished}
    rows = [_row(run, task, outputs[run.name]) for run in finished]
    merit = {row["name"]: round(task.sign * row["score"]["value"], 12) for row in rows}
    rows.sort(key=lambda row: -merit[row["name"]])
    for row in rows:
        row["rank"] = 1 + sum(other > merit[row["name"]] for other in merit.values())
    comparison: Comparison = {
        "format_version": FORMAT_VERSION,
        "metric": task.metric,
        "subject_metric": task.subject_metric,
        "n_trials": len(first.labels),
        "n_subjects": len(first.results["subjects"]),
        "n_folds": len(first.folds),
        "chance": rows[0]["score"]["chance"],
        "runs": rows,
        "friedman": statistics.friedman([list(row["subjects"].values()) for row in rows]),
        "pairs": _pairs(task, rows, outputs),
        "caveats": _shared_lines({run.name: run.verdict["caveats"] for run in finished}),
        "warnings": _shared_lines({run.name: run.warnings_of_audit_alone for run in finished}),
    }
    return plain(comparison)


def open_runs(runs: Sequence[str | Path]) -> list[Finished]:
    """Read run folders. The folder of a grid stands for the runs in it."""
    if not runs:
        raise EegdlError("There is nothing to compare. Name run folders, or the folder of a grid.")
    paths = []
    for run in runs:
        path = Path(run).expanduser()
        inside = [] if (path / "config.yaml").exists() else path.glob("*/config.yaml")
        grid = sorted((file.parent for file in inside), key=lambda own: natural_key(own.name))
        paths += grid or [path]
    pairs = zip(paths, _names(paths), strict=True)
    return [Finished.of(RunFolder.open(path), name) for path, name in pairs]


def _names(paths: list[Path]) -> list[str]:
    """Name each run by as few of its folders as tell all apart."""
    parts = [path.resolve().parts for path in paths]
    depth = 1
    while len({item[-depth:] for item in parts}) < len(set(parts)):
        depth += 1
    names = [Path(*item[-depth:]).as_posix() for item in parts]
    repeats = [names[:i].count(name) for i, name in enumerate(names)]
    return [f"{name} ({n + 1})" if n else name for name, n in zip(names, repeats, strict=True)]


def _in_order_of(first: Finished, run: Finished) -> Predictions:
    """Return a run's predictions with the first run's order of classes, and folds by content."""
    own = run.predictions
    columns = [run.task.classes.index(name) for name in first.task.classes]
    places = np.argsort([number for _, number in run.folds])
    trained = tuple(own.trained[number] for _, number in run.folds)
    return own._replace(folds=places[own.folds], outputs=own.outputs[:, columns], trained=trained)


def _row(run: Finished, task: Task, predictions: Predictions) -> RankedRun:
    results, folds = run.results, run.results["folds"]
    subjects = task.by_subject(predictions)
    overall = results["pooled"]["metrics"] if "pooled" in results else results["overall"]
    return {
        "name": run.name,
        "path": run.path,
        "model": results["model"],
        "rank": 0,
        **run.verdict,
        "score": _score(run, task, predictions),
        **accuracy_of(task, predictions),
        "kappa": overall.get("kappa"),
        "n_parameters": results["n_parameters"],
        "train_seconds": results["train_seconds"],
        "subjects": {name: subjects[name] for name in sorted(subjects, key=natural_key)},
        "folds": [
            task.value(predictions.subset(predictions.folds == n)) for n in range(len(folds))
        ],
        "test_to_train": sum(f["n_test"] for f in folds) / sum(f["n_train"] for f in folds),
    }


def _score(run: Finished, task: Task, predictions: Predictions) -> Score:
    """Return a run's score in the task's metric."""
    stored = run.verdict["score"]
    if stored["metric"] != task.metric:
        return run.limited(judge(task, predictions))
    is_defined = stored["value"] is not None  # JSON stores NaN as null.
    return stored if is_defined else {**stored, "value": np.nan}


def _pairs(task: Task, rows: list[RankedRun], outputs: dict[str, Predictions]) -> list[Pair]:
    pairs = [_pair(task, first, second, outputs) for first, second in combinations(rows, 2)]
    tests = [(pair["t_test"], pair["corrected_t_test"], pair["wilcoxon"]) for pair in pairs]
    for of_one_kind in zip(*tests, strict=True):
        family = [result for result in of_one_kind if result]
        for result, p in zip(family, statistics.holm([item["p"] for item in family]), strict=True):
            result["p_holm"] = p
    return pairs


def _pair(task: Task, first: RankedRun, second: RankedRun, outputs: dict[str, Predictions]) -> Pair:
    folds = [task.sign * np.array(row["folds"]) for row in (first, second)]
    sign = replace(task, metric=task.subject_metric).sign
    ours, theirs = (sign * np.array(list(row["subjects"].values())) for row in (first, second))
    gain = difference(task, outputs[first["name"]], outputs[second["name"]])
    # Of two training sizes the larger counts: it is the one whose training sets overlap most.
    overlap = min(first["test_to_train"], second["test_to_train"])
    return {
        "first": first["name"],
        "second": second["name"],
        "difference": gain["value"],
        "interval": gain["interval"],
        "cohens_dz": statistics.cohens_dz(ours, theirs),
        "rank_biserial": statistics.rank_biserial(ours, theirs),
        "t_test": statistics.paired_t(folds[0], folds[1]),
        "corrected_t_test": statistics.paired_t(folds[0], folds[1], overlap),
        "wilcoxon": statistics.wilcoxon(ours, theirs),
    }


def _shared_lines(by_run: dict[str, list[str]]) -> list[str]:
    """Return each line once, with the runs that it concerns unless that is all of them."""
    concerned: dict[str, list[str]] = {}
    for name, lines in by_run.items():
        for line in lines:
            concerned.setdefault(line, []).append(name)
    return [
        line if len(names) == len(by_run) else f"{', '.join(names)}: {line}"
        for line, names in concerned.items()
    ]


def _check_paired(first: Finished, second: Finished) -> None:
    """Raise unless both runs tested the same trials, with the same labels, in the same folds."""
    cause = (
        _how_trials_differ(first, second)
        or _how_recordings_differ(first, second)
        or _how_folds_differ(first, second)
    )
    if cause:
        settings = _differing_settings(first, second)
        raise EegdlError(
            f"{first.name} and {second.name} cannot be paired: {cause}. "
            + (f"Their settings differ in {listed(settings, 6)}. " if settings else "")
            + "Train them on the same trials with the same split."
        )


def _describe(trial: Trial) -> str:
    return "subject {}, session {}, run {}, at {:g} s".format(*trial)


def _how_trials_differ(first: Finished, second: Finished) -> str | None:
    ours, theirs = first.results["classes"], second.results["classes"]
    if set(ours) != set(theirs):
        return f"their classes differ ({listed(ours)} against {listed(theirs)})"
    alone = []
    for run, other in ((first, second), (second, first)):
        if extra := sorted(run.labels.keys() - other.labels.keys()):
            subjects = sorted({trial[0] for trial in extra}, key=natural_key)
            which = (
                f"of subject {listed(subjects, 6)}"
                if len(extra) > 1
                else f"({_describe(extra[0])})"
            )
            alone.append(f"only {run.name} tests {counted(len(extra), 'trial')} {which}")
    if alone:
        return f"their test trials differ; {'; '.join(alone)}"
    if changed := [trial for trial, label in first.labels.items() if second.labels[trial] != label]:
        count = counted(len(changed), "trial")
        return f"their labels differ in {count}, first {_describe(changed[0])}"
    return None


def _how_recordings_differ(first: Finished, second: Finished) -> str | None:
    ours, theirs = first.results["checksums"], second.results["checksums"]
    changed = [name for name in ours if theirs.get(name, ours[name]) != ours[name]]
    if not changed and not set(ours.values()) & set(theirs.values()):
        changed = [*ours, *theirs]
    return (
        f"their trials come from different recordings ({listed(changed, 3)})" if changed else None
    )


def _how_folds_differ(first: Finished, second: Finished) -> str | None:
    if len(first.folds) != len(second.folds):
        return f"their folds differ ({len(first.folds)} against {len(second.folds)} folds)"
    for (ours, number), (theirs, other) in zip(first.folds, second.folds, strict=True):
        if ours != theirs:
            one, two = (
                listed(run.results["folds"][fold]["test_subjects"], 6)
                for run, fold in ((first, number), (second, other))
            )
            instead = f"subject {two}" if one != two else "other trials of theirs"
            return (
                f"their folds differ; fold {number} of {first.name} tests subject {one}, and "
                f"fold {other} of {second.name} tests {instead}"
            )
    return None


def _differing_settings(first: Finished, second: Finished) -> list[str]:
    ours, theirs = (
        dict(flatten(run.config.model_dump(mode="json", include={"data", "split"})))
        for run in (first, second)
    )
    return [
        f"{key} ({ours[key]} against {theirs[key]})".replace("None", "null")
        for key in ours
        if ours[key] != theirs.get(key, ours[key])
        and (key not in SCHEMA_KEYS or SCHEMA_KEYS[key].stage.changes_test_trials)
    ]
