import numpy as np
import pytest
from sklearn.linear_model import lars_path, orthogonal_mp

from eegdl.features.coding import sparse_codes
from eegdl.features.dictionary_updates import unit_rows

RNG = np.random.default_rng(0)
ATOMS = unit_rows(RNG.normal(size=(30, 20)))
SIGNALS = RNG.normal(size=(25, 20))


def test_omp_matches_scikit_learn():
    expected = orthogonal_mp(ATOMS.T, SIGNALS.T, n_nonzero_coefs=4).T
    np.testing.assert_allclose(sparse_codes(SIGNALS, ATOMS, 4, "omp"), expected, atol=1e-7)


def test_lars_matches_scikit_learn():
    expected = [lars_path(ATOMS.T, signal, max_iter=4)[2][:, -1] for signal in SIGNALS]
    np.testing.assert_allclose(sparse_codes(SIGNALS, ATOMS, 4, "lars"), expected, atol=1e-7)


@pytest.mark.parametrize("coder", ["omp", "lars"])
def test_twin_atoms_zero_signals_and_spare_steps_do_no_harm(coder):
    atoms, signals = ATOMS[[0, 0, 1]], np.stack([3 * ATOMS[0], np.zeros(20)])
    np.testing.assert_allclose(sparse_codes(signals, atoms, 5, coder) @ atoms, signals, atol=1e-6)
