"""Runs on the same folds, ranked, with paired statistics."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from eegdl.errors import EegdlError
from eegdl.evaluation import statistics
from eegdl.evaluation.pairing import Finished, check_paired
from eegdl.runs.folder import FORMAT_VERSION, RunFolder
from eegdl.schema.base import natural_key
from eegdl.storage import plain

Record = dict[str, Any]
Comparison = dict[str, Any]

_TESTS = ("t_test", "corrected_t_test", "wilcoxon")


def rank(finished: Sequence[Finished]) -> Comparison:
    """Rank runs that tested the same trials in the same folds, and test their differences."""
    for other in finished[1:]:
        check_paired(finished[0], other)
    rows = sorted(map(_row, finished), key=lambda row: -round(row["accuracy"], 12))
    for row in rows:
        row["rank"] = 1 + sum(other["accuracy"] > row["accuracy"] + 1e-12 for other in rows)
    first = finished[0].results
    return plain(
        {
            "format_version": FORMAT_VERSION,
            "n_trials": len(finished[0].labels),
            "n_subjects": len(first["subjects"]),
            "n_folds": len(first["folds"]),
            "chance": first["chance"]["accuracy"],
            "runs": rows,
            "friedman": statistics.friedman([list(row["subjects"].values()) for row in rows]),
            "pairs": _pairs(rows),
            "caveats": _caveats(finished),
        }
    )


def open_runs(runs: Sequence[str | Path]) -> list[Finished]:
    if not runs:
        raise EegdlError("There is nothing to compare. Name run folders, or the folder of a grid.")
    paths = []
    for run in runs:
        path = Path(run).expanduser()
        inside = [] if (path / "config.yaml").exists() else path.glob("*/config.yaml")
        paths += sorted((file.parent for file in inside), key=lambda p: natural_key(p.name)) or [
            path
        ]
    folders = [RunFolder.open(path) for path in paths]
    return [
        Finished(name, str(run.path), run.config, run.results(), run.predictions())
        for name, run in zip(_names(paths), folders, strict=True)
    ]


def _names(paths: list[Path]) -> list[str]:
    """Name each run by as few of its folders as tell all apart."""
    parts = [path.resolve().parts for path in paths]
    depth = 1
    while len({item[-depth:] for item in parts}) < len(set(parts)):
        depth += 1
    names = [Path(*item[-depth:]).as_posix() for item in parts]
    repeats = [names[:i].count(name) for i, name in enumerate(names)]
    return [f"{name} ({n + 1})" if n else name for name, n in zip(names, repeats, strict=True)]


def _row(run: Finished) -> Record:
    results, folds = run.results, [run.results["folds"][number] for _, number in run.folds]
    subjects = sorted(results["subjects"], key=lambda name: (natural_key(name), name))
    return {
        "name": run.name,
        "path": run.path,
        "model": results["model"],
        **statistics.estimate_run(run.predictions),
        "kappa": results["overall"]["kappa"],
        "n_parameters": results["n_parameters"],
        "train_seconds": results["train_seconds"],
        "caveats": results["caveats"],
        "subjects": {name: results["subjects"][name]["metrics"]["accuracy"] for name in subjects},
        "folds": [fold["metrics"]["accuracy"] for fold in folds],
        "test_to_train": sum(f["n_test"] for f in folds) / sum(f["n_train"] for f in folds),
    }


def _pairs(rows: list[Record]) -> list[Record]:
    pairs = [_pair(first, second) for first, second in combinations(rows, 2)]
    for test in _TESTS:
        family = [pair[test] for pair in pairs if pair[test]]
        for result, p in zip(family, statistics.holm([item["p"] for item in family]), strict=True):
            result["p_holm"] = p
    return pairs


def _pair(first: Record, second: Record) -> Record:
    folds = first["folds"], second["folds"]
    ours, theirs = (np.array(list(row["subjects"].values())) for row in (first, second))
    # Of two training sizes the larger counts: it is the one whose training sets overlap most.
    overlap = min(first["test_to_train"], second["test_to_train"])
    return {
        "first": first["name"],
        "second": second["name"],
        "difference": (ours - theirs).mean(),
        "interval": statistics.mean_interval(ours - theirs),
        "cohens_dz": statistics.cohens_dz(ours, theirs),
        "rank_biserial": statistics.rank_biserial(ours, theirs),
        "t_test": statistics.paired_t(*folds),
        "corrected_t_test": statistics.paired_t(*folds, overlap),
        "wilcoxon": statistics.wilcoxon(ours, theirs),
    }


def _caveats(runs: Sequence[Finished]) -> list[str]:
    """Return each caveat once, with the runs that it concerns unless that is all of them."""
    concerned: dict[str, list[str]] = {}
    for run in runs:
        for caveat in run.results["caveats"]:
            concerned.setdefault(caveat, []).append(run.name)
    return [
        caveat if len(names) == len(runs) else f"{', '.join(names)}: {caveat}"
        for caveat, names in concerned.items()
    ]
