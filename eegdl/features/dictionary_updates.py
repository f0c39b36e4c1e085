"""One pass over the training signals for each dictionary learner that codes and then updates.

Signals are (signal, bin) and atoms (atom, bin), so `signals ~ codes @ atoms`: the transpose
of the usual `Y ~ D X`. Each function returns new atoms, not yet of unit length.
"""

from collections.abc import Callable

import numpy as np

Encode = Callable[[np.ndarray, np.ndarray], np.ndarray]

BATCH_SIGNALS = 64
# The weight of the present atoms in a least-squares update; it holds unused ones in place.
ANCHOR = 1e-6
# The online learners begin a pass with the present atoms worth this much of a unit signal.
PRIOR = 0.1
LARGEST_GAIN = 1e4


def unit_rows(rows: np.ndarray) -> np.ndarray:
    """Scale each row to unit length; a row of zeros stays."""
    lengths = np.linalg.norm(rows, axis=-1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)


def _least_squares(usage: np.ndarray, targets: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    return np.linalg.solve(usage + ANCHOR * np.eye(len(atoms)), targets + ANCHOR * atoms)


def mod(signals: np.ndarray, atoms: np.ndarray, encode: Encode) -> np.ndarray:
    """Update all atoms at once by least squares: the method of optimal directions.

    Args:
        signals: ``(signal, bin)``.
        atoms: The present dictionary, ``(atom, bin)``.
        encode: Gives the codes ``(signal, atom)`` of signals over atoms.
    """
    codes = encode(signals, atoms)
    return _least_squares(codes.T @ codes, codes.T @ signals, atoms)


def ksvd(signals: np.ndarray, atoms: np.ndarray, encode: Encode) -> np.ndarray:
    """Update each atom in turn from the residual of the signals that use it: K-SVD.

    Args:
        signals: ``(signal, bin)``.
        atoms: The present dictionary, ``(atom, bin)``.
        encode: Gives the codes ``(signal, atom)`` of signals over atoms.
    """
    codes, atoms = encode(signals, atoms), atoms.copy()
    residual = signals - codes @ atoms
    for index in np.flatnonzero(codes.any(axis=0)):
        users = np.flatnonzero(codes[:, index])
        lacking = residual[users] + np.outer(codes[users, index], atoms[index])
        # The first right singular vector, by way of the much smaller (bin, bin) product.
        atom = np.linalg.eigh(lacking.T @ lacking)[1][:, -1]
        atoms[index] = atom if atom @ atoms[index] >= 0 else -atom
        residual[users] = lacking - np.outer(lacking @ atom, atom)
    return atoms


def ls_dla(
    signals: np.ndarray, atoms: np.ndarray, encode: Encode, forgetting: float = 0.9
) -> np.ndarray:
    """Update the atoms by least squares after each mini-batch.

    Args:
        signals: ``(signal, bin)``.
        atoms: The present dictionary, ``(atom, bin)``.
        encode: Gives the codes ``(signal, atom)`` of signals over atoms.
        forgetting: The weight that the past keeps after each batch.
    """
    usage, targets = PRIOR * np.eye(len(atoms)), PRIOR * atoms
    for start in range(0, len(signals), BATCH_SIGNALS):
        batch = signals[start : start + BATCH_SIGNALS]
        codes = encode(batch, atoms)
        usage = forgetting * usage + codes.T @ codes
        targets = forgetting * targets + codes.T @ batch
        atoms = unit_rows(_least_squares(usage, targets, atoms))
    return atoms


def rls_dla(
    signals: np.ndarray, atoms: np.ndarray, encode: Encode, forgetting: float = 0.995
) -> np.ndarray:
    """Update the atoms by recursive least squares after every signal.

    Args:
        signals: ``(signal, bin)``.
        atoms: The present dictionary, ``(atom, bin)``.
        encode: Gives the codes ``(signal, atom)`` of signals over atoms.
        forgetting: The weight that the past keeps after each signal.
    """
    inverse = np.eye(len(atoms)) / PRIOR
    for signal in signals:
        code = encode(signal[None], atoms)[0]
        inverse /= forgetting
        gain = inverse @ code
        step = 1 / (1 + code @ gain)
        atoms = atoms + step * np.outer(gain, signal - code @ atoms)
        inverse -= step * np.outer(gain, gain)
        # Shortening an atom lengthens its past codes alike. The second bound stops the gain
        # of an atom that nothing uses from growing without end.
        lengths = np.linalg.norm(atoms, axis=1)
        atoms /= lengths[:, None]
        scales = np.maximum(lengths, np.sqrt(np.abs(inverse.diagonal()) / LARGEST_GAIN))
        inverse /= np.outer(scales, scales)
    return atoms
