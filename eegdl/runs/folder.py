"""The run folder: what is stored where, and how it is read back."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pydantic import ValidationError

from eegdl.configuration import as_plain
from eegdl.configuration.presets import CONFIG_VERSION
from eegdl.configuration.search import candidate
from eegdl.configuration.settings import flatten
from eegdl.data.splits import Fold, final_fold, make_folds, overlapping
from eegdl.data.trials import IDENTITY, Trials
from eegdl.data.trials.loading import load_raw, load_trials, open_trials
from eegdl.errors import EegdlError, listed
from eegdl.runs.matching import matched
from eegdl.runs.records import FitRecord, Results
from eegdl.schema import Config
from eegdl.storage import atomic, check_version, digest, read_csv, read_json, write_json, write_text
from eegdl.task import Design, Task
from eegdl.text.yaml import dump_yaml, read_yaml

if TYPE_CHECKING:
    from eegdl.models.decoder import Decoder

FORMAT_VERSION = 1
TEXT_COLUMNS = ("subject", "session", "run", "label", "predicted")
_TRAIN, _VALIDATION, _TEST = 1, 2, 3


class RunFolder:
    """One cross-validation on disk. Fold ``None`` is the model fitted on all subjects."""

    def __init__(self, path: Path, config: Config, trials: Trials | None = None) -> None:
        self.path, self.config, self._trials = path, config, trials
        self._variants: dict[str, Trials] = {}

    @classmethod
    def open(cls, path: str | Path, cache: Path | None = None) -> RunFolder:
        """Open a run. ``cache`` is the folder of its trials, where the caller knows it."""
        path = Path(path).expanduser()
        file = path / "config.yaml"
        if not file.is_file():
            raise EegdlError(
                f"{path} is not a run folder: it has no config.yaml. "
                "Name a folder that `eegdl train` wrote; in a grid, one of its subfolders."
            )
        content = read_yaml(file)
        check_version(content, CONFIG_VERSION, file)
        del content["format_version"]
        try:
            config = Config.model_validate(content)
        except ValidationError as error:
            problem = error.errors()[0]
            raise EegdlError(
                f"{file} cannot be read: {'.'.join(map(str, problem['loc']))}: {problem['msg']}. "
                "Undo any edit to it, or upgrade eegdl."
            ) from None
        return cls(
            path, config, open_trials(cache, config.data) if cache and cache.is_dir() else None
        )

    @classmethod
    def start(cls, path: Path, config: Config, trials: Trials) -> RunFolder:
        """Make a run folder, or return the one there if its configuration and data are the same."""
        run = cls(path, config, trials)
        check_reusable(path, config)
        if (path / "config.yaml").exists():
            run._trials = run._check_data(trials)
        else:
            folds = [*make_folds(trials, config.split), final_fold(trials, config.split)]
            run._write_plan(folds, trials)
        # Last, as it marks the folder as a run; and again on resuming, as the data may have moved.
        write_text(
            path / "config.yaml", dump_yaml({"format_version": CONFIG_VERSION, **as_plain(config)})
        )
        return run

    def _write_plan(self, folds: list[Fold], trials: Trials) -> None:
        sides = np.zeros((len(folds), len(trials)), dtype=np.int8)
        for row, fold in zip(sides, folds, strict=True):
            row[fold.train], row[fold.validation], row[fold.test] = _TRAIN, _VALIDATION, _TEST
        with atomic(self.path / "folds" / "sides.npz") as temporary:
            np.savez_compressed(temporary, sides=sides)
        plan = {
            "format_version": FORMAT_VERSION,
            "trials": _trials_digest(trials),
            "checksums": trials.checksums,
            "purged": [fold.purged for fold in folds],
        }
        write_json(self.path / "folds" / "plan.json", plan)

    def _check_data(self, trials: Trials) -> Trials:
        plan = read_json(self.path / "folds" / "plan.json", FORMAT_VERSION)
        then, now = plan["checksums"], trials.checksums
        if self.config.data.shuffle_labels and plan["trials"] != _trials_digest(trials):
            # The first release exchanged labels within a subject, whatever the design.
            table = load_raw(self.config.data.replace(shuffle_labels=False)).table
            trials = trials.relabelled(Design.of_groups(table).shuffled(table["label"].to_numpy()))
        if plan["trials"] != _trials_digest(trials) or sorted(then.values()) != sorted(
            now.values()
        ):
            changed = sorted(name for name in then | now if then.get(name) != now.get(name))
            raise EegdlError(
                f"The data have changed since {self.path} was trained "
                f"({listed(changed) or 'the trials differ'}). "
                "Restore them, or train in another --out folder."
            )
        return trials

    def trials(self) -> Trials:
        """Return the preprocessed trials, having checked that they are the ones trained on."""
        if self._trials is None:
            self._trials = self._check_data(load_trials(self.config.data))
        return self._trials

    @cached_property
    def task(self) -> Task:
        """What the run predicts, and how it is judged."""
        return Task.of(self.trials().table, self.trials().classes, self.config)

    def raw_trials(self) -> Trials:
        """Return the same trials in microvolts, with the filter's margins."""
        return self._check_data(load_raw(self.config.data))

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

    @cached_property
    def _all_folds(self) -> list[Fold]:
        purged = read_json(self.path / "folds" / "plan.json", FORMAT_VERSION)["purged"]
        with np.load(self.path / "folds" / "sides.npz") as stored:
            sides = stored["sides"]
        return [
            Fold(
                np.flatnonzero(row == _TRAIN),
                np.flatnonzero(row == _VALIDATION),
                np.flatnonzero(row == _TEST),
                count,
            )
            for row, count in zip(sides, purged, strict=True)
        ]

    def folds(self) -> list[Fold]:
        """Return the folds of the cross-validation."""
        return self._all_folds[:-1]

    def fold(self, number: int | None) -> Fold:
        """Return one fold."""
        if number is not None and not 0 <= number < len(self.folds()):
            raise EegdlError(
                f"{self.path} has no fold {number}. Folds count from 0 to {len(self.folds()) - 1}."
            )
        return self._all_folds[-1 if number is None else number]

    def fold_dir(self, number: int | None) -> Path:
        """Return the folder of a fold's checkpoint, model, curves and scores."""
        return self.path / "folds" / ("all" if number is None else str(number))

    def is_finished(self, number: int | None) -> bool:
        """Say whether a fold is done. Its ``fit.json`` is written last."""
        return (self.fold_dir(number) / "fit.json").is_file()

    def fit_record(self, number: int | None) -> FitRecord:
        """Return a finished fold's ``seconds``, ``n_parameters`` and ``details``."""
        return read_json(self.fold_dir(number) / "fit.json", FORMAT_VERSION)

    def scores(self, number: int) -> dict[str, np.ndarray]:
        """Return a finished fold's ``test`` and ``validation`` probabilities."""
        with np.load(self.fold_dir(number) / "scores.npz") as stored:
            return dict(stored)

    def curves(self, number: int | None) -> pd.DataFrame:
        """Return a row for each ``member`` and ``epoch`` with its losses and accuracies.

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
        key, own = (
            item.model_dump_json(exclude={"layout", "sliding"}) for item in (data, run.config.data)
        )
        if key == own:
            return run.trials()
        if key not in run._variants:
            run._variants[key] = matched(load_trials, data, run.trials())
        return run._variants[key]

    def raw_trials(self) -> Trials:
        return matched(load_raw, self.config.data, self._run.trials())

    def fold(self, number: int | None) -> Fold:
        """Return the run's fold, less the trials that a longer window makes overlap."""
        fold, trials = self._run.fold(number), self.trials()
        validation = fold.validation[~overlapping(trials, fold.validation, fold.test)]
        train = fold.train[~overlapping(trials, fold.train, np.append(validation, fold.test))]
        lost = len(fold.train) - len(train) + len(fold.validation) - len(validation)
        return Fold(train, validation, fold.test, fold.purged + lost)

    def folds(self) -> list[Fold]:
        return [self.fold(number) for number in range(len(self._run.folds()))]


def _trials_digest(trials: Trials) -> str:
    return digest(
        [trials.table[[*IDENTITY, "label"]].to_dict("list"), trials.channels, trials.classes]
    )


def check_reusable(path: Path, config: Config) -> None:
    """Refuse a folder that holds another configuration's run, or files that are no run."""
    if not (path / "config.yaml").exists():
        if path.exists() and not path.is_dir():
            raise EegdlError(f"--out {path} is a file. Name a folder.")
        others = [item.name for item in path.glob("[!.]*") if item.name != "folds"]
        others += [f"folds/{item.name}" for item in path.glob("folds/*/")]
        if others:
            raise EegdlError(
                f"{path} is not a run folder but holds {listed(others, 3)}. "
                "Name a new or empty folder with --out."
            )
        return
    then, now = (
        {**dict(flatten(item.model_dump(mode="json"))), "data.path": None}
        for item in (RunFolder.open(path).config, config)
    )
    differences = [
        f"{key} was {then.get(key)}, now {now.get(key)}"
        for key in then | now
        if then.get(key) != now.get(key)
    ]
    if differences:
        raise EegdlError(
            f"{path} holds a run with a different configuration ({'; '.join(differences[:4])}). "
            "Choose another --out folder, or delete this one."
        )
