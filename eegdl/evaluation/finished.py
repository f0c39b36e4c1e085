"""A finished run as its stored results and predictions tell it. Its recordings may be gone."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from eegdl.data.trials import IDENTITY
from eegdl.design import Design
from eegdl.evaluation.score import judge
from eegdl.runs.folder import RunFolder
from eegdl.runs.records import Finding, Results, Score
from eegdl.schema import Config
from eegdl.storage import plain
from eegdl.task import Predictions, Task

Trial = tuple[str, str, str, float]


@dataclass(frozen=True, eq=False)
class Finished:
    """A run's configuration, ``results.json`` and ``predictions.csv``."""

    name: str
    path: str
    config: Config
    stored: Results
    table: pd.DataFrame

    @classmethod
    def of(cls, run: RunFolder, name: str | None = None) -> Self:
        """Read a run folder's results."""
        name = name or run.path.resolve().name
        return cls(name, str(run.path), run.config, run.results(), run.predictions())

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
    def trials(self) -> pd.DataFrame:
        """A row for each trial that was tested."""
        return self.table.drop_duplicates(IDENTITY).sort_values(IDENTITY, ignore_index=True)

    @cached_property
    def task(self) -> Task:
        """The run's task, over ``trials``."""
        trials, classes = self.trials, tuple(self.stored["classes"])
        trials = trials.assign(group=trials.get("unit", trials.index))
        if "score" not in self.stored:
            return Task.of(trials, classes, self.config)
        unit, metric = self.stored["score"]["unit"], self.stored["score"]["metric"]
        design = replace(Design.of_groups(trials), unit=unit, between_subjects=unit == "subject")
        return replace(Task.of(trials, classes, self.config, design), metric=metric)

    @cached_property
    def predictions(self) -> Predictions:
        """The held-out predictions, with positions in ``trials``."""
        table, classes = self.table, self.stored["classes"]
        known, sought = (pd.MultiIndex.from_frame(rows[IDENTITY]) for rows in (self.trials, table))
        columns = [f"p_{name}" for name in classes] if len(classes) > 1 else ["predicted"]
        return Predictions(
            known.get_indexer(sought),
            table["fold"].to_numpy(),
            table[columns].to_numpy(dtype=float),
            np.asarray(table.get("training_mean", np.full(len(table), np.nan))),
        )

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
