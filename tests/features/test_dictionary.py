import numpy as np
import pytest

from eegdl.errors import EegdlError
from eegdl.features.dictionary import EPOCHS, SparseCodes
from eegdl.features.dictionary_updates import unit_rows


@pytest.fixture(scope="module")
def planted():
    rng = np.random.default_rng(0)
    atoms = unit_rows(rng.normal(size=(24, 16)))
    used = rng.permuted(np.tile(np.arange(24) < 2, (600, 1)), axis=1)
    codes = used * rng.uniform(0.5, 1.5, used.shape) * rng.choice([-1, 1], used.shape)
    return atoms, codes @ atoms + 0.01 * rng.normal(size=(600, 16))


@pytest.mark.parametrize("learner", EPOCHS)
def test_each_learner_recovers_most_atoms_and_lowers_the_residual(learner, planted):
    atoms, signals = planted
    coder = SparseCodes(learner, n_atoms=24, n_nonzero=2, coder="omp").fit(signals)

    def recovered(candidates):
        return (np.abs(atoms @ candidates.T).max(axis=1) > 0.98).mean()

    assert recovered(unit_rows(signals)) == 0
    assert recovered(coder.atoms_) >= 0.7
    assert coder.details()["residual_after"] < coder.details()["residual_before"] / 2
    np.testing.assert_allclose(np.linalg.norm(coder.atoms_, axis=1), 1)


@pytest.mark.parametrize("learner", EPOCHS)
def test_fewer_signals_than_atoms_and_a_flat_channel(learner, planted):
    spectra = planted[1][:12].reshape(4, 3, 16).copy()
    spectra[:, 1] = 0
    codes = SparseCodes(learner, n_nonzero=3).fit_transform(spectra)
    assert codes.shape == (4, 3, 8)
    assert np.isfinite(codes).all()
    assert not codes[:, 1].any()
    assert np.count_nonzero(codes, axis=-1).max() <= 3


def test_quick_forgetting_stays_finite(planted):
    coder = SparseCodes("rls_dla", 40, 1, epochs=1, forgetting=0.2).fit(planted[1])
    np.testing.assert_allclose(np.linalg.norm(coder.atoms_, axis=1), 1)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"learner": "svd"}, "ksvd"),
        ({"coder": "mp"}, "omp or lars"),
        ({"n_atoms": 0}, "1 or more"),
        ({"forgetting": 0.9}, "no forgetting factor"),
        ({"learner": "ls_dla", "forgetting": 2}, "at most 1"),
    ],
)
def test_bad_settings_name_their_cause(settings, cause):
    with pytest.raises(EegdlError, match=cause):
        SparseCodes(**settings).fit(np.eye(3))


def test_centred_codes_ignore_what_every_sample_of_a_channel_shares():
    rng = np.random.default_rng(0)
    spectra, shared = rng.normal(size=(50, 3, 8)), 20 * rng.normal(size=(3, 8))
    plain, shifted = (
        SparseCodes(n_atoms=4, n_nonzero=2, center=True).fit(x[:40]).transform(x[40:])
        for x in (spectra, spectra + shared)
    )
    np.testing.assert_allclose(shifted, plain, atol=1e-6)
    assert (np.count_nonzero(plain, axis=-1) == 2).all()
