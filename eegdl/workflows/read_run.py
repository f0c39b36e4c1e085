"""``eegdl.read_run``: a finished run as tidy tables."""

from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from eegdl.configuration import as_plain
from eegdl.design import Unit
from eegdl.evaluation.finished import Finished, all_curves
from eegdl.runs.folder import RunFolder
from eegdl.runs.records import Results, counted_subjects
from eegdl.text.wording import counted, score_line


class RunScore(dict[str, Any]):
    """``score`` of ``results.json``, whose keys are attributes too.

    Attributes:
        metric: The primary metric, such as ``accuracy`` or ``roc_auc``.
        value: Its value on the test trials: a fraction, or for ``mae`` in the target's unit.
        interval: The 95 % confidence interval, as ``[low, high]``.
        chance: The most that a model scores without the signal.
        p: The one-sided p-value against chance.
        unit: What is independent: ``trial``, ``block``, ``recording`` or ``subject``.
        n_units: How many of those were tested.
    """

    metric: str
    value: float
    interval: list[float] | None
    chance: float
    p: float
    unit: Unit
    n_units: int

    def __init__(self, *items: Any) -> None:
        super().__init__(*items)
        vars(self).update(self)

    def __str__(self) -> str:
        return score_line(self)


class Run:
    """A finished cross-validation. It needs the run folder only, not the recordings.

    Attributes:
        path: The run folder.
    """

    def __init__(self, folder: RunFolder) -> None:
        self.path: Path = folder.path
        self._folder, self._finished = folder, Finished.of(folder)

    @property
    def results(self) -> Results:
        """All of ``results.json``."""
        return self._finished.results

    @property
    def config(self) -> dict[str, Any]:
        """The resolved configuration, by section."""
        return as_plain(self._folder.config)

    @property
    def score(self) -> RunScore:
        """The primary metric with its interval, chance level and p-value."""
        return RunScore(self.results["score"])

    @property
    def caveats(self) -> list[str]:
        """What must be said beside the score, with the controls' warnings."""
        return [*self.results["caveats"], *self.results["warnings"]]

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """A row for each test trial of each fold.

        The columns are ``fold``, ``subject``, ``session``, ``run``, ``onset`` in seconds,
        ``label``, ``predicted``, and a probability ``p_<class>`` for each class.
        """
        numbers = ("label", "predicted") if self.results["task"] == "regression" else ()
        return self._finished.table.astype(dict.fromkeys(numbers, float))

    @cached_property
    def folds(self) -> pd.DataFrame:
        """One row per fold: its test subjects, its sizes, every metric and its search's choice."""
        rows = [
            {
                "fold": fold["fold"],
                "test_subjects": ", ".join(fold["test_subjects"]),
                **{key: value for key, value in fold.items() if key.startswith("n_")},
                **fold["metrics"],
                **{f"validation_{k}": v for k, v in (fold["validation_metrics"] or {}).items()},
                "seconds": fold["seconds"],
                **fold["details"].get("search", {}).get("best", {}),
            }
            for fold in self.results["folds"]
        ]
        return _with_nan(pd.DataFrame(rows))

    @cached_property
    def subjects(self) -> pd.DataFrame:
        """One row per subject: ``subject``, ``n_trials`` and every metric of their test trials."""
        rows = [
            {"subject": name, "n_trials": record["n_trials"], **record["metrics"]}
            for name, record in self.results["subjects"].items()
        ]
        return _with_nan(pd.DataFrame(rows))

    @cached_property
    def curves(self) -> pd.DataFrame:
        """A row for each ``fold``, ensemble ``member`` and ``epoch``, with losses and accuracies.

        A model that is not trained in epochs has no rows.
        """
        return all_curves(self._folder)

    @cached_property
    def controls(self) -> pd.DataFrame:
        """A row for each quick control that the data allowed, with the columns of ``score``."""
        rows = [
            {"control": name, **finding["score"]}
            for name, finding in self.results["controls"].items()
            if "score" in finding
        ]
        return pd.DataFrame(rows, columns=["control", *self.score])

    def _summary(self) -> list[str]:
        results = self.results
        sizes = [
            counted(results["n_trials"], "trial"),
            counted_subjects(results),
            f"{counted(len(results['folds']), 'fold')} ({results['scheme']})",
        ]
        return [f"{results['model']} on {', '.join(sizes)}", f"Score: {self.score}.", *self.caveats]

    def __repr__(self) -> str:
        return "\n".join([f"<Run {self.path}>", *self._summary()])

    def _repr_html_(self) -> str:
        title, *lines = map(escape, self._summary())
        metric = self.score.metric
        columns = ["fold", "test_subjects", "n_train", "n_test", metric]
        table = self.folds[columns].to_html(index=False, max_rows=12, float_format="{:.3f}".format)
        return f"<p><b>{title}</b><br>{'<br>'.join(lines)}</p>{table}"


def _with_nan(table: pd.DataFrame) -> pd.DataFrame:
    """Make a column of numbers of a metric that is undefined in every row."""
    return table.astype(dict.fromkeys(table.columns[table.isna().all()], float))


def read_run(run: str | Path) -> Run:
    """Open a finished run.

    Args:
        run: The folder that ``train`` wrote; of a grid, one of its subfolders.

    Returns:
        Its ``score``, and the tables ``predictions``, ``folds``, ``subjects`` and ``curves``.
    """
    return Run(RunFolder.open(run))
