import numpy as np
import pytest
from scipy.optimize import approx_fprime

from eegdl.errors import EegdlError
from eegdl.features import nca
from eegdl.features.nca import NCASelector, nca_objective


def test_objective_matches_its_closed_form():
    samples, labels = np.array([[0.0], [1.0], [3.0]]), np.array([0, 0, 1])
    value, _ = nca_objective(np.array([2.0]), samples, labels, np.arange(3), 4.0, 0.01)
    hits = 1 / (1 + np.exp(-2)) + 1 / (1 + np.exp(-1))
    assert value == pytest.approx(hits / 3 - 0.04)


def test_gradient_matches_finite_differences(monkeypatch):
    monkeypatch.setattr(nca, "BLOCK_VALUES", 1000)
    rng = np.random.default_rng(0)
    problem = rng.normal(size=(30, 5)), rng.integers(3, size=30), np.arange(30) // 3, 0.7, 0.02
    weights = rng.normal(size=5)
    numeric = approx_fprime(weights, lambda w: nca_objective(w, *problem)[0])
    np.testing.assert_allclose(nca_objective(weights, *problem)[1], numeric, atol=1e-6)


def test_planted_features_are_kept_though_neither_tells_alone():
    samples = np.random.default_rng(0).normal(size=(200, 20))
    labels = samples[:, 3] * samples[:, 11] > 0
    samples[:, 0] = 5
    selector = NCASelector(penalty=0.015).fit(samples, labels)
    assert selector.get_support(indices=True).tolist() == [3, 11]
    assert sorted(selector.details()["features"]) == [3, 11]


def test_bounds_on_samples_and_features_keep_the_planted_one():
    rng = np.random.default_rng(1)
    labels = np.arange(3000) % 2
    samples = rng.normal(size=(3000, 300))
    samples[:, 250] += 2 * labels
    selector = NCASelector(max_samples=150, max_features=20).fit(samples, labels)
    assert selector.weights_.argmax() == 250
    assert np.count_nonzero(selector.weights_) <= 20


def test_groups_stop_overlapping_segments_from_rewarding_noise():
    rng = np.random.default_rng(0)
    trials = np.repeat(np.arange(40), 5)
    labels = trials % 2
    fingerprints = rng.normal(size=(40, 6))[trials]
    samples = np.column_stack([1.5 * labels + rng.normal(size=200), fingerprints])
    assert NCASelector(penalty=0.02).fit(samples, labels).weights_.argmax() != 0
    assert NCASelector(penalty=0.02).fit(samples, labels, groups=trials).weights_.argmax() == 0


def test_bad_settings_are_refused():
    with pytest.raises(EegdlError, match="sigma above 0"):
        NCASelector(sigma=0).fit(np.eye(4), [0, 0, 1, 1])
