"""What a run fixes when it starts: its folds, and digests of its trials, code and weights."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NotRequired, TypedDict

import numpy as np

from eegdl.data.copies.sides import checked_for_copies
from eegdl.data.splits import Fold, final_fold, make_folds
from eegdl.data.trials import IDENTITY, Trials
from eegdl.data.trials.loading import load_raw
from eegdl.design import Design, trial_order
from eegdl.errors import EegdlError, listed
from eegdl.runs.provenance import Inputs, check_unchanged, inputs_of
from eegdl.schema import Config
from eegdl.schema.caveats import Caveat
from eegdl.storage import atomic, digest, read_json, write_json

FORMAT_VERSION = 1
_TRAIN, _VALIDATION, _TEST = 1, 2, 3
_EARLIER_SHUFFLES = 50
"""A shuffle that changed no label was drawn again, up to so many times."""


class _Content(TypedDict):
    """``plan.json``. The first release stored no ``inputs`` and no ``caveats``."""

    format_version: int
    trials: str
    checksums: dict[str, str]
    purged: list[int]
    inputs: NotRequired[Inputs]
    caveats: NotRequired[list[str]]


@dataclass(frozen=True)
class Plan:
    """``plan.json`` and ``sides.npz`` of the run folder ``run``."""

    run: Path
    config: Config

    def write(self, trials: Trials, raw: Trials | None, caveats: Iterable[Caveat]) -> None:
        """Make the folds, check them for copies, and store them with the digests.

        Args:
            trials: The run's preprocessed trials.
            raw: The same before preprocessing; None if they were made by hand.
            caveats: Those that the configuration does not tell.
        """
        folds = [*make_folds(trials, self.config.split), final_fold(trials, self.config.split)]
        if raw is not None:
            folds, has_repeats = checked_for_copies(raw, folds)
            caveats = [*caveats, Caveat.REPEATED_TRIALS] if has_repeats else caveats
        sides = np.zeros((len(folds), len(trials)), dtype=np.int8)
        for row, fold in zip(sides, folds, strict=True):
            row[fold.train], row[fold.validation], row[fold.test] = _TRAIN, _VALIDATION, _TEST
        content: _Content = {
            "format_version": FORMAT_VERSION,
            "trials": _trials_digest(trials),
            "checksums": trials.checksums,
            "purged": [fold.purged for fold in folds],
            "inputs": inputs_of(self.config),
            "caveats": [caveat.name for caveat in caveats],
        }
        with atomic(self.run / "folds" / "sides.npz") as temporary:
            np.savez_compressed(temporary, sides=sides, order=trial_order(trials.table))
        write_json(self.run / "folds" / "plan.json", content)

    @cached_property
    def _content(self) -> _Content:
        return read_json(self.run / "folds" / "plan.json", FORMAT_VERSION)

    @cached_property
    def _stored(self) -> dict[str, np.ndarray]:
        """``sides`` as ``(fold, trial)``, and the ``order`` in which each side lists its trials."""
        with np.load(self.run / "folds" / "sides.npz") as stored:
            as_in_table = np.arange(stored["sides"].shape[1])  # For runs that store no order.
            return {"order": as_in_table, **stored}

    @cached_property
    def folds(self) -> list[Fold]:
        """The folds of the cross-validation, and last that of the model of all subjects."""
        order, sides = self._stored["order"], self._stored["sides"]
        return [
            Fold(order[row == _TRAIN], order[row == _VALIDATION], order[row == _TEST], count)
            for count, row in zip(self._content["purged"], sides[:, order], strict=True)
        ]

    @property
    def is_thinned(self) -> bool:
        """Whether ``split.train_trials`` thinned the last fold too, as the first release did."""
        if not self.config.split.train_trials:
            return False
        return int(np.sum(self._stored["sides"][-1] == 0)) > self.folds[-1].purged

    @property
    def caveats(self) -> list[Caveat]:
        """Those that the configuration does not tell. The first release checked no single trial."""
        unrecorded = [Caveat.UNCHECKED_START.name] if self.config.train.init else []
        return [Caveat[name] for name in self._content.get("caveats", unrecorded)]

    def check_inputs(self) -> None:
        """Raise if the user's network, which this imports, or ``train.init`` has changed."""
        if inputs := self._content.get("inputs"):  # The first release stored none.
            check_unchanged(inputs, self.config, self.run)

    def checked(self, trials: Trials) -> Trials:
        """Return the trials, unless they differ from those that the run started with."""
        data, expected = self.config.data, self._content["trials"]
        then, now = self._content["checksums"], trials.checksums
        if data.shuffle_labels and expected != _trials_digest(trials):
            table = load_raw(data.replace(shuffle_labels=False)).table
            earlier = (
                trials.relabelled(design.shuffled(table["label"].to_numpy(), attempt))
                for design in Design.of_earlier_releases(table)
                for attempt in range(_EARLIER_SHUFFLES)
            )
            trials = next((item for item in earlier if _trials_digest(item) == expected), trials)
        if expected != _trials_digest(trials) or sorted(then.values()) != sorted(now.values()):
            changed = sorted(name for name in then | now if then.get(name) != now.get(name))
            raise EegdlError(
                f"The data have changed since {self.run} was trained "
                f"({listed(changed) or 'the trials differ'}). "
                "Restore them, or train in another --out folder."
            )
        return trials


def _trials_digest(trials: Trials) -> str:
    return digest(
        [trials.table[[*IDENTITY, "label"]].to_dict("list"), trials.channels, trials.classes]
    )
