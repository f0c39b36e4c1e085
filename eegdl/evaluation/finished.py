"""A finished run as its stored results and predictions tell it. Its recordings may be gone."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from eegdl.data.trials import IDENTITY
from eegdl.design import Design, trial_order
from eegdl.evaluation.score import judge
from eegdl.metrics import METRICS
from eegdl.runs.folder import FORMAT_VERSION, RunFolder
from eegdl.runs.records import Finding, Results, Score, Verdict
from eegdl.schema import Config
from eegdl.storage import plain, read_json
from eegdl.task import DECIMALS, Predictions, Task

Trial = tuple[str, str, str, float]

_NOT_TESTED = "Its folds allow no test against chance; see the caveats."


@dataclass(frozen=True, eq=False)
class Finished:
    """A run's configuration, ``results.json`` and ``predictions.csv``."""

    name: str
    path: str
    config: Config
    stored: Results
    table: pd.DataFrame
    audit_warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, run: RunFolder, name: str | None = None) -> Self:
        """Read a run folder's results."""
        name = name or run.path.resolve().name
        audit = run.path / "audit.json"
        warnings = read_json(audit, FORMAT_VERSION).get("warnings", []) if audit.exists() else []
        return cls(name, str(run.path), run.config, run.results(), run.predictions(), warnings)

    @cached_property
    def results(self) -> Results:
        """The results, with the keys that the first release did not store."""
        stored: Any = self.stored
        if "score" in stored:
            return stored
        score = plain(judge(self.task, self.predictions))
        controls = {"eyes": with_score(stored["eyes"], score)} if "eyes" in stored else {}
        added = {"task": self.task.kind, "paradigm": "motor", "score": score, "warnings": []}
        return stored | added | {"controls": controls} | controls

    @cached_property
    def verdict(self) -> Verdict:
        """The run's score and caveats, with the warnings of its controls and of its audit."""
        results = self.results
        score, warnings = results["score"], results["warnings"] + self.warnings_of_audit_alone
        if "classes_by_frequency" not in results and score["p"] == 1 and _beats_chance(score):
            score = {"untested": _NOT_TESTED, **score}  # Earlier releases stored no reason.
        return Verdict(score=score, caveats=results["caveats"], warnings=warnings)

    @property
    def warnings_of_audit_alone(self) -> list[str]:
        """What ``eegdl audit`` warned of beyond the quick controls."""
        return [line for line in self.audit_warnings if line not in self.results["warnings"]]

    def verdict_on(self, kept: np.ndarray) -> Verdict:
        """Return the verdict on the rows of ``table`` that a mask marks, such as one fold's.

        A part never claims more than its run: it keeps all caveats and warnings, and its p-value is
        at least the run's, since the best of many parts is often good by luck.
        """
        if kept.all():
            return self.verdict
        score = self.limited(judge(self.task, self.predictions.subset(kept)))
        score["p"] = max(score["p"], self.verdict["score"]["p"])
        caveats = self.verdict["caveats"]
        if "untested" in score and "untested" not in self.verdict["score"]:
            caveats = [*caveats, score["untested"]]
        return {**self.verdict, "score": plain(score), "caveats": caveats}

    def limited(self, score: Score) -> Score:
        """Return another score of this run's predictions, untested if the run's own is."""
        reason = self.verdict["score"].get("untested")
        return {**score, "p": 1.0, "untested": reason} if reason else score

    @cached_property
    def trials(self) -> pd.DataFrame:
        """A row for each trial that was tested."""
        trials = self.table.drop_duplicates(IDENTITY).sort_values("onset")
        return trials.iloc[trial_order(trials)].reset_index(drop=True)

    @cached_property
    def task(self) -> Task:
        """The run's task, over ``trials``."""
        trials, classes = self.trials, tuple(self.stored["classes"])
        trials = trials.assign(group=trials.get("unit", trials.index))
        if "score" not in self.stored:
            return Task.of(trials, classes, self.config)
        unit, metric = self.stored["score"]["unit"], self.stored["score"]["metric"]
        is_personal = unit == ("subject" if self.config.data.people == "known" else "recording")
        design = replace(Design.of_groups(trials), unit=unit, between_subjects=is_personal)
        # Earlier releases broke ties by the order of the classes.
        by_frequency = tuple(map(classes.index, self.stored.get("classes_by_frequency", classes)))
        task = Task.of(trials, classes, self.config, design)
        return replace(task, metric=metric, by_frequency=by_frequency)

    @cached_property
    def predictions(self) -> Predictions:
        """The held-out predictions, with positions in ``trials``."""
        table, task = self.table, self.task
        known, sought = (pd.MultiIndex.from_frame(rows[IDENTITY]) for rows in (self.trials, table))
        rows, folds = known.get_indexer(sought), table["fold"].to_numpy()
        if task.is_regression:
            outputs = table[["predicted"]].to_numpy(dtype=float)
        else:
            outputs = table[[f"p_{name}" for name in task.classes]].to_numpy(float).round(DECIMALS)
        means = np.asarray(table.get("training_mean", np.full(len(table), np.nan)))
        trained = tuple(self._training_side(rows[folds == n]) for n in range(folds.max() + 1))
        return Predictions(rows, folds, outputs, means, trained)

    def _training_side(self, test: np.ndarray) -> np.ndarray:
        """Return those of ``trials`` that the fold with these test positions could train on."""
        subjects = self.trials["subject"]
        is_own = subjects.isin(subjects.iloc[test].unique()).to_numpy()
        side = ~is_own if self.config.split.by_subject else is_own
        return np.setdiff1d(np.flatnonzero(side), test)

    @cached_property
    def _keys(self) -> list[Trial]:
        return list(self.table[IDENTITY].itertuples(index=False, name=None))

    @cached_property
    def labels(self) -> dict[Trial, str]:
        """Each test trial's label."""
        return dict(zip(self._keys, self.table["label"], strict=True))

    @cached_property
    def folds(self) -> list[tuple[list[Trial], int]]:
        """Each fold's test trials and number, in an order that does not depend on the numbers."""
        groups = self.table.groupby("fold").indices.items()
        return sorted((sorted(self._keys[i] for i in rows), int(number)) for number, rows in groups)


def _beats_chance(score: Score) -> bool:
    value = score["value"]  # JSON stores NaN as null.
    return value is not None and METRICS[score["metric"]].sign * (value - score["chance"]) > 0


def with_score(finding: Any, model: Score) -> Finding:
    """Give a ``score`` to a finding of the first release, which knew accuracy alone."""
    if "score" in finding or not finding["possible"]:
        return finding
    score = {key: finding[key] for key in ("interval", "chance", "p")}
    return finding | {"score": model | score | {"metric": "accuracy", "value": finding["accuracy"]}}


def all_curves(run: RunFolder) -> pd.DataFrame:
    """Return a row for each ``fold``, ``member`` and ``epoch`` of a run's networks."""
    curves = {number: run.curves(number) for number in range(len(run.folds()))}
    trained = {number: rows for number, rows in curves.items() if len(rows)}
    if not trained:
        return pd.DataFrame(columns=["fold", "member", "epoch"], dtype=int)
    return pd.concat(trained, names=["fold"]).reset_index(0).reset_index(drop=True)
