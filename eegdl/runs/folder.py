"""The run folder: what is stored where, and how it is read back."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eegdl.configuration.search import candidate
from eegdl.data.splits import Fold, final_fold, overlapping
from eegdl.data.trials import Trials
from eegdl.data.trials.loading import as_task, load_raw, load_trials, open_trials
from eegdl.errors import EegdlError, listed
from eegdl.own.trust import note_stored_reader
from eegdl.runs.matching import matched
from eegdl.runs.plan import FORMAT_VERSION, Plan
from eegdl.runs.records import FitRecord, Results
from eegdl.runs.stored_config import check_reusable, read_config, write_config
from eegdl.schema import Config
from eegdl.schema.base import canonical_id, is_selected
from eegdl.schema.caveats import Caveat
from eegdl.schema.keys import Stage
from eegdl.storage import digest, read_csv, read_json
from eegdl.task import Task

if TYPE_CHECKING:
    from eegdl.models.decoder import Decoder

TEXT_COLUMNS = ("subject", "session", "run", "label", "predicted")


class RunFolder:
    """One cross-validation on disk. Fold ``None`` is the model fitted on all subjects.

    Args:
        path: The folder, which need not exist yet.
        config: The run's configuration.
        trials: Its preprocessed trials, if they are loaded already.
    """

    def __init__(self, path: Path, config: Config, trials: Trials | None = None) -> None:
        self.path, self.config = path, config
        self._trials = None if trials is None else as_task(trials, config)
        self.plan = Plan(path, config)
        self.subject: str | None = None
        self._raw: Trials | None = None
        self._variants: dict[str, Trials] = {}

    @classmethod
    def open(cls, path: str | Path, cache: Path | None = None) -> RunFolder:
        """Open a run. ``cache`` is the folder of its trials, where the caller knows it."""
        path = Path(path).expanduser()
        config = read_config(path)
        for reader in config.data.readers:
            note_stored_reader(reader, path)
        return cls(
            path, config, open_trials(cache, config.data) if cache and cache.is_dir() else None
        )

    @classmethod
    def start(
        cls, path: Path, config: Config, trials: Trials, caveats: Iterable[Caveat] = ()
    ) -> RunFolder:
        """Make a run folder, or return the one there if configuration, code and data are the same.

        Args:
            path: The folder.
            config: The run's configuration.
            trials: Its preprocessed trials, from which the folds are made.
            caveats: Those of a new run that do not follow from its configuration.
        """
        run = cls(path, config, trials)
        check_reusable(path, config)
        if (path / "config.yaml").exists():
            run._trials = run.plan.checked(run.trials())
            run.plan.check_inputs()
        else:
            run.plan.write(run.trials(), run.raw_trials() if trials.key else None, caveats)
        # Last, as it marks the folder as a run; and again on resuming, as the data may have moved.
        write_config(path, config)
        return run

    def caveat_kinds(self) -> list[Caveat]:
        """Return what a reader of this run's results must be told."""
        return [*self.config.caveat_kinds(), *self.plan.caveats]

    def caveats(self) -> list[str]:
        """Return the sentences that must stand wherever this run's results are shown."""
        return [caveat.sentence for caveat in self.caveat_kinds()]

    def trials(self) -> Trials:
        """Return the preprocessed trials, having checked that they are the ones trained on."""
        if self._trials is None:
            self._trials = self.plan.checked(as_task(load_trials(self.config.data), self.config))
        return self._trials

    @property
    def has_trials(self) -> bool:
        """Whether the trials are loaded already."""
        return self._trials is not None

    @cached_property
    def task(self) -> Task:
        """What the run predicts, and how it is judged."""
        return Task.of(self.trials().table, self.trials().classes, self.config)

    def raw_trials(self) -> Trials:
        """Return the same trials in microvolts, with the filter's margins."""
        if self._raw is None:
            # Finding the entry by the recordings' checksums would have each worker read them all.
            folder = self.trials().raw_folder
            load = partial(open_trials, folder) if folder and folder.is_dir() else load_raw
            self._raw = matched(load, self.config.data, self.trials())
        return self._raw

    def variant(self, config: Config) -> RunFolder:
        """Return the run as a candidate of its search sees it: the same rows and folds."""
        return _Variant(self, config)

    def as_fitted(self, number: int | None) -> RunFolder:
        """Return the run with the ``config`` and trials that a finished fold's search chose."""
        if not self.config.searched:
            return self
        best = self.fit_record(number)["details"]["search"]["best"]
        prefix = "" if self.config.search else "model."
        return self.variant(candidate(self.config, {prefix + key: best[key] for key in best}))

    def of_subject(self, name: str) -> RunFolder:
        """Return the run with one person's model as its fold ``None``."""
        names = self.trials().table["subject"].unique()
        found = [own for own in names if own.casefold() == canonical_id(name).casefold()]
        found = found or [own for own in names if is_selected(own, (canonical_id(name),))]
        if len(found) != 1:
            raise EegdlError(f"{self.path} has no single subject '{name}'. It has {listed(names)}.")
        run = RunFolder(self.path, self.config, self.trials())
        run.subject = found[0]
        return run

    @cached_property
    def _final_fold(self) -> Fold:
        if self.subject is None and not self.plan.is_thinned:
            return self.plan.folds[-1]
        trials, split, rows = self.trials(), self.config.split, None
        if self.subject is not None:
            rows = np.flatnonzero(trials.table["subject"] == self.subject)
            labels = trials.table["label"].iloc[rows].unique()
            if len(labels) < max(2, len(trials.classes)):
                raise EegdlError(
                    f"Subject {self.subject} has only trials of {listed(labels)}, which is too "
                    "little for a model of their own. Leave --subject out."
                )
            if split.by_subject:  # There is no other subject to validate on.
                split = split.model_copy(update={"validation": 0})
        return final_fold(trials, split, rows)

    def folds(self) -> list[Fold]:
        """Return the folds of the cross-validation."""
        return self.plan.folds[:-1]

    def fold(self, number: int | None) -> Fold:
        """Return one fold."""
        if number is not None and not 0 <= number < len(self.folds()):
            raise EegdlError(
                f"{self.path} has no fold {number}. Folds count from 0 to {len(self.folds()) - 1}."
            )
        return self._final_fold if number is None else self.plan.folds[number]

    def learnt_from(self, number: int | None) -> dict[str, int]:
        """Count the ``trials`` and ``subjects`` that a fold trains on."""
        subjects = self.trials().table["subject"].iloc[self.fold(number).train]
        return {"trials": len(subjects), "subjects": subjects.nunique()}

    def fold_dir(self, number: int | None) -> Path:
        """Return the folder of a fold's checkpoint, model, curves and scores."""
        if number is not None:
            return self.path / "folds" / str(number)
        if self.subject is not None:
            return self.path / "folds" / f"subject-{file_name(self.subject)}"
        return self.path / "folds" / ("all-trials" if self.plan.is_thinned else "all")

    def is_finished(self, number: int | None) -> bool:
        """Say whether a fold is done. Its ``fit.json`` is written last."""
        return (self.fold_dir(number) / "fit.json").is_file()

    def fit_record(self, number: int | None) -> FitRecord:
        """Return a finished fold's ``seconds``, ``device``, ``n_parameters`` and ``details``."""
        return read_json(self.fold_dir(number) / "fit.json", FORMAT_VERSION)

    def devices(self) -> str:
        """Name what the finished folds were fitted on."""
        records = map(self.fit_record, range(len(self.folds())))
        return ", ".join(dict.fromkeys(record.get("device", "not recorded") for record in records))

    def scores(self, number: int) -> dict[str, np.ndarray]:
        """Return a finished fold's ``test`` and ``validation`` probabilities."""
        with np.load(self.fold_dir(number) / "scores.npz") as stored:
            return dict(stored)

    def curves(self, number: int | None) -> pd.DataFrame:
        """Return a table of losses and accuracies, with one row per ``member`` and ``epoch``.

        A comparison model has no rows.
        """
        file = self.fold_dir(number) / "curves.csv"
        return read_csv(file) if file.exists() else pd.DataFrame()

    def decoder(self, number: int | None, trust: bool = False) -> Decoder:
        """Return a finished fold's model."""
        from eegdl.models.decoder import Decoder

        self.fold(number)
        if not self.is_finished(number):
            raise EegdlError(
                f"Fold {number} of {self.path} is not finished. Repeat its `eegdl train` command."
            )
        return Decoder.load(self.fold_dir(number) / "model.pt", trust)

    def results(self) -> Results:
        """Return ``results.json``."""
        return read_json(self._result_file("results.json"), FORMAT_VERSION)

    def predictions(self) -> pd.DataFrame:
        """Return ``predictions.csv``."""
        return read_csv(self._result_file("predictions.csv"), TEXT_COLUMNS)

    def _result_file(self, name: str) -> Path:
        if not (self.path / name).is_file():
            raise EegdlError(
                f"{self.path} is not finished: it has no {name}. "
                "Repeat its `eegdl train` command, which resumes."
            )
        return self.path / name


class _Variant(RunFolder):
    """A run under the configuration of one candidate."""

    def __init__(self, run: RunFolder, config: Config) -> None:
        super().__init__(run.path, config)
        self._run = run

    def trials(self) -> Trials:
        run, data = self._run, self.config.data
        ignored = set(data.settings_of(Stage.MODEL_INPUT))
        key, own = (item.model_dump_json(exclude=ignored) for item in (data, run.config.data))
        if key == own:
            return run.trials()
        if key not in run._variants:
            run._variants[key] = matched(load_trials, data, run.trials())
        return run._variants[key]

    def fold_dir(self, number: int | None) -> Path:
        return self._run.fold_dir(number)

    def fold(self, number: int | None) -> Fold:
        """Return the run's fold, less the trials that a longer window makes overlap."""
        fold, trials = self._run.fold(number), self.trials()
        validation = fold.validation[~overlapping(trials, fold.validation, fold.test)]
        train = fold.train[~overlapping(trials, fold.train, np.append(validation, fold.test))]
        lost = len(fold.train) - len(train) + len(fold.validation) - len(validation)
        return Fold(train, validation, fold.test, fold.purged + lost)

    def folds(self) -> list[Fold]:
        return [self.fold(number) for number in range(len(self._run.folds()))]


def file_name(subject: str) -> str:
    """Return a subject's name in a form that is safe in a path, and still theirs alone."""
    safe = re.sub(r"[^\w-]+", "_", subject, flags=re.ASCII)[:40]
    return safe if safe == subject else f"{safe}-{digest(subject)[:6]}"
