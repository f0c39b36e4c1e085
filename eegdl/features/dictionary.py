"""Learn a dictionary of spectra and describe each spectrum by a few of its atoms."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Literal, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.decomposition import MiniBatchDictionaryLearning
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from eegdl.errors import EegdlError
from eegdl.features import dictionary_updates as updates
from eegdl.features.base import require_counts
from eegdl.features.coding import CODERS, Coder, sparse_codes
from eegdl.features.dictionary_updates import unit_rows

Learner = Literal["mod", "ksvd", "ls_dla", "rls_dla", "odl"]

# A learner that updates more often within a pass needs fewer passes.
EPOCHS = {"mod": 20, "ksvd": 15, "ls_dla": 10, "rls_dla": 3, "odl": 3}
UPDATES: dict[str, Callable[..., np.ndarray]] = {
    "mod": updates.mod,
    "ksvd": updates.ksvd,
    "ls_dla": updates.ls_dla,
    "rls_dla": updates.rls_dla,
}
ODL_PENALTY = 0.15  # Of the L1 norm, for signals of unit length.
ODL_BATCH = 16
TWIN_COSINE = 0.9999


class SparseCodes(TransformerMixin, BaseEstimator):
    """Map spectra (..., bin) to sparse codes (..., atom) over one learned dictionary.

    The dictionary starts from training signals. Each is scaled to unit length, so that a few loud
    ones do not take every atom.

    Args:
        learner: The algorithm that learns the dictionary.
        n_atoms: The size of the dictionary.
        n_nonzero: The most atoms in one code.
        coder: "omp" or "lars". None is LARS for "odl", and OMP for the others.
        epochs: Passes over the training signals. None is the learner's usual number.
        forgetting: For "ls_dla" and "rls_dla": the weight that the past keeps at each update.
        max_signals: The most training signals to learn from.
        random_state: Decides which those are, and their order.
        center: Code each sample's difference from the training mean, channel by channel.
    """

    mean_: np.ndarray | float = 0.0  # For estimators that were stored without these.
    center = False

    def __init__(
        self,
        learner: Learner = "ksvd",
        n_atoms: int = 64,
        n_nonzero: int = 5,
        coder: Coder | None = None,
        epochs: int | None = None,
        forgetting: float | None = None,
        max_signals: int = 2000,
        random_state: int | None = 0,
        center: bool = False,
    ) -> None:
        self.learner = learner
        self.n_atoms = n_atoms
        self.n_nonzero = n_nonzero
        self.coder = coder
        self.epochs = epochs
        self.forgetting = forgetting
        self.max_signals = max_signals
        self.random_state = random_state
        self.center = center

    def fit(self, X: np.ndarray, y: np.ndarray | None = None) -> Self:
        """Find `atoms_` (atom, bin), and `residuals_`: the unexplained share before and after."""
        self._check_settings()
        rng = np.random.default_rng(self.random_state)
        self.mean_ = np.mean(X, axis=0, dtype=np.float64) if self.center else 0.0
        signals = (np.asarray(X, dtype=np.float64) - self.mean_).reshape(-1, np.shape(X)[-1])
        chosen = rng.permutation(np.flatnonzero(signals.any(axis=1)))[: self.max_signals]
        if not len(chosen):
            raise EegdlError("Every training spectrum is zero: check the channels and the band.")
        signals = unit_rows(signals[chosen])
        start = signals[: self.n_atoms].copy()
        learn = self._learn_odl if self.learner == "odl" else self._learn
        self.atoms_ = learn(signals, start, rng)
        self.residuals_ = [
            float(((signals - self._encode(signals, atoms) @ atoms) ** 2).sum(axis=1).mean())
            for atoms in (start, self.atoms_)
        ]
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Code each signal."""
        check_is_fitted(self)
        signals = np.asarray(X, dtype=np.float64) - self.mean_
        codes = self._encode(signals.reshape(-1, signals.shape[-1]), self.atoms_)
        return codes.reshape(*signals.shape[:-1], -1)

    def details(self) -> dict[str, object]:
        """The dictionary's size, and the share of the training spectra that it leaves out."""
        before, after = self.residuals_
        return {"atoms": len(self.atoms_), "residual_before": before, "residual_after": after}

    def _encode(self, signals: np.ndarray, atoms: np.ndarray) -> np.ndarray:
        usual: Coder = "lars" if self.learner == "odl" else "omp"
        return sparse_codes(signals, atoms, self.n_nonzero, self.coder or usual)

    def _learn(
        self, signals: np.ndarray, atoms: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        update = UPDATES[self.learner]
        if self.forgetting is not None:
            update = partial(update, forgetting=self.forgetting)
        for epoch in range(self.epochs or EPOCHS[self.learner]):
            if epoch:
                atoms = self._replace_idle(signals, atoms)
            atoms = unit_rows(update(rng.permutation(signals), atoms, self._encode))
        return atoms

    def _replace_idle(self, signals: np.ndarray, atoms: np.ndarray) -> np.ndarray:
        """Put the worst-coded signals in place of atoms that are unused or repeat another."""
        codes = self._encode(signals, atoms)
        twin = np.triu(np.abs(atoms @ atoms.T), 1).max(axis=0) > TWIN_COSINE
        idle = np.flatnonzero(twin | ~codes.any(axis=0))
        errors = np.linalg.norm(signals - codes @ atoms, axis=1)
        atoms[idle] = signals[np.argsort(-errors, kind="stable")[: len(idle)]]
        return atoms

    def _learn_odl(
        self, signals: np.ndarray, atoms: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        online = MiniBatchDictionaryLearning(
            len(atoms),
            alpha=ODL_PENALTY,
            max_iter=self.epochs or EPOCHS["odl"],
            fit_algorithm="lars",
            batch_size=ODL_BATCH,
            dict_init=atoms.copy(),
            tol=0,
            max_no_improvement=None,
            random_state=int(rng.integers(2**31)),
        )
        with warnings.catch_warnings():
            # Spectra resemble each other, and LARS warns each time it passes over a near twin.
            warnings.simplefilter("ignore", ConvergenceWarning)
            return unit_rows(online.fit(signals).components_)

    def _check_settings(self) -> None:
        require_counts(
            n_atoms=self.n_atoms,
            n_nonzero=self.n_nonzero,
            epochs=self.epochs,
            max_signals=self.max_signals,
        )
        if self.learner not in EPOCHS:
            raise EegdlError(f"No learner is called {self.learner!r}; use {', '.join(EPOCHS)}.")
        if self.coder is not None and self.coder not in CODERS:
            raise EegdlError(f"No coder is called {self.coder!r}; use {' or '.join(CODERS)}.")
        if self.forgetting is None:
            return
        if self.learner not in ("ls_dla", "rls_dla"):
            raise EegdlError(f"{self.learner} has no forgetting factor; ls_dla and rls_dla do.")
        if not 0 < self.forgetting <= 1:
            raise EegdlError(f"forgetting is {self.forgetting}; it must be above 0 and at most 1.")
