"""What each W&B run holds, as plain data."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypedDict

import pandas as pd

from eegdl.runs.records import FoldRecord, Results, Spread

_FACTS = ("n_trials", "n_dropped", "n_parameters", "train_seconds", "device")


class Content(TypedDict):
    """What is logged to one W&B run."""

    history: list[dict[str, Any]]
    """One row of values per step."""
    summary: dict[str, Any]
    confusion: list[list[int]] | None
    tables: dict[str, list[dict[str, Any]]]
    files: dict[str, str]
    """The path of each file of the model artifact, by its name there."""


def no_content() -> Content:
    """Return the content of a run that has only been opened."""
    return {"history": [], "summary": {}, "confusion": None, "tables": {}, "files": {}}


def fold_run(record: FoldRecord, curves: pd.DataFrame) -> Content:
    """Return one fold's curves, scores and confusion matrix."""
    summary = {
        **_prefixed("test", record["metrics"]),
        **_prefixed("validation", record["validation_metrics"]),
        **{key: value for key, value in record.items() if key.endswith("_subjects")},
    }
    return {
        **no_content(),
        "history": _epochs(curves),
        "summary": summary,
        "confusion": record["confusion"],
    }


def running_fold(curves: pd.DataFrame) -> Content:
    """Return the curves of a fold that is still training."""
    return {**no_content(), "history": _epochs(curves)}


def summary_run(results: Results, model_files: list[Path]) -> Content:
    """Return the scores over folds, the pooled confusion matrix, the tables and the model."""
    summary = {
        **_prefixed("score", results["score"]),
        **{
            f"controls/{name}": finding["score"]["value"]
            for name, finding in results["controls"].items()
            if "score" in finding
        },
        "warnings": " ".join(results["warnings"]),
        **_over_folds("test", results["metrics"]),
        **_over_folds("validation", results["validation_metrics"]),
        **_prefixed("overall", results["overall"]),
        **_prefixed("chance", results["chance"]),
        **_prefixed("versions", results["versions"]),
        **{key: value for key, value in results.items() if key in _FACTS},
    }
    tables = {
        "subjects": [
            {"subject": name, "n_trials": scores["n_trials"], **scores["metrics"]}
            for name, scores in results["subjects"].items()
        ],
        "folds": _fold_table(results, "test", "metrics"),
    }
    files = {path.name: str(path.absolute()) for path in model_files}
    return {
        "history": [],
        "summary": summary,
        "confusion": results["confusion"],
        "tables": tables,
        "files": files,
    }


def sweep_run(results: Results) -> Content:
    """Return a configuration's validation scores. Nothing here comes from a test trial."""
    scores = _over_folds("validation", results["validation_metrics"])
    tables = {"folds": _fold_table(results, "validation", "validation_metrics")}
    return {**no_content(), "history": [scores], "summary": scores, "tables": tables}


def _prefixed(prefix: str, values: Mapping[str, Any] | None) -> dict[str, Any]:
    return {f"{prefix}/{key}": value for key, value in (values or {}).items() if value is not None}


def _over_folds(side: str, metrics: dict[str, Spread] | None) -> dict[str, Any]:
    means = {name: spread["mean"] for name, spread in (metrics or {}).items()}
    deviations = {name: spread["sd"] for name, spread in (metrics or {}).items()}
    return _prefixed(side, means) | _prefixed(f"{side}_sd", deviations)


def _fold_table(results: Results, side: str, key: str) -> list[dict[str, Any]]:
    folds: list[Any] = results["folds"]
    return [
        {"fold": fold["fold"], "subjects": ", ".join(fold[f"{side}_subjects"]), **fold[key]}
        for fold in folds
        if fold[key]
    ]


def _epochs(curves: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a row per epoch. An ensemble's later members get curves of their own."""
    rows: dict[int, dict[str, Any]] = {}
    for point in curves.to_dict("records"):
        epoch, member = int(point.pop("epoch")), int(point.pop("member", 0))
        prefix = f"curves_member{member}" if member else "curves"
        known = {name: value for name, value in point.items() if not pd.isna(value)}
        rows.setdefault(epoch, {"epoch": epoch}).update(_prefixed(prefix, known))
    return [rows[epoch] for epoch in sorted(rows)]
