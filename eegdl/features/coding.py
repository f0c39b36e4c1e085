"""Sparse coders that handle thousands of signals at once.

scikit-learn's OMP and LARS loop over signals in Python, and a fold has one spectrum for every
channel of every trial. Here each step is taken for a block of signals together.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

Coder = Literal["omp", "lars"]

BLOCK_SIGNALS = 1024
RIDGE = 1e-10  # Keeps the small systems solvable where atoms coincide.


def _solve(gram: np.ndarray, active: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve each signal's system on its `active` atoms; `active` and `right` are (signal, k)."""
    systems = gram[active[:, :, None], active[:, None, :]] + RIDGE * np.eye(active.shape[1])
    return np.linalg.solve(systems, right[..., None])[..., 0]


def _omp(products: np.ndarray, gram: np.ndarray, n_nonzero: int) -> np.ndarray:
    rows = np.arange(len(products))[:, None]
    codes = np.zeros_like(products)
    active = np.empty((len(products), 0), dtype=int)
    for _ in range(n_nonzero):
        fit = np.abs(products - codes @ gram)
        fit[rows, active] = -1
        active = np.column_stack([active, fit.argmax(axis=1)])
        codes[rows, active] = _solve(gram, active, products[rows, active])
    return codes


def _lars(products: np.ndarray, gram: np.ndarray, n_nonzero: int) -> np.ndarray:
    rows = np.arange(len(products))[:, None]
    codes = np.zeros_like(products)
    active = np.abs(products).argmax(axis=1, keepdims=True)
    for _ in range(n_nonzero):
        # Head for the least-squares fit on the active atoms, along which their correlations
        # with the residual fall together, and stop where another atom's is as large.
        fit = products - codes @ gram
        direction = np.zeros_like(codes)
        direction[rows, active] = _solve(gram, active, fit[rows, active])
        level, change = np.abs(fit[rows, active[:, :1]]), direction @ gram
        ties = np.minimum(_ratio(level - fit, level - change), _ratio(level + fit, level + change))
        ties[rows, active] = np.inf
        codes += np.minimum(ties.min(axis=1, keepdims=True), 1) * direction
        active = np.column_stack([active, ties.argmin(axis=1)])
    return codes


def _ratio(gap: np.ndarray, speed: np.ndarray) -> np.ndarray:
    """When a gap closes; 2, which is past the end of the step, if it does not before that."""
    gap = np.maximum(gap, 0)
    return np.divide(gap, speed, out=np.full_like(gap, 2.0), where=2 * speed > gap)


CODERS: dict[str, Callable[[np.ndarray, np.ndarray, int], np.ndarray]] = {
    "omp": _omp,
    "lars": _lars,
}


def sparse_codes(
    signals: np.ndarray, atoms: np.ndarray, n_nonzero: int, coder: Coder = "omp"
) -> np.ndarray:
    """Describe each signal as a weighted sum of a few atoms.

    Args:
        signals: ``(signal, bin)``.
        atoms: ``(atom, bin)``, each of unit length.
        n_nonzero: The most atoms per signal.
        coder: "omp" for orthogonal matching pursuit, or "lars" for least-angle regression.

    Returns:
        The weights, ``(signal, atom)``.
    """
    gram, steps = atoms @ atoms.T, min(n_nonzero, *atoms.shape)
    return np.concatenate(
        [
            CODERS[coder](signals[start : start + BLOCK_SIGNALS] @ atoms.T, gram, steps)
            for start in range(0, len(signals), BLOCK_SIGNALS)
        ]
    )
