import numpy as np
import pytest
import torch
from sklearn.metrics import log_loss

from eegdl.models.pipelines.mlp import Mlp, hold_back


def exclusive_or(n, seed):
    features = np.random.default_rng(seed).standard_normal((n, 2))
    return features, np.where(features.prod(axis=1) > 0, "same", "other")


def wide(n, seed):
    """Three classes that shift a tenth of 600 features each."""
    labels = np.arange(n) % 3
    shifts = np.arange(600) % 10 == labels[:, None]
    return np.random.default_rng(seed).standard_normal((n, 600)) + 0.7 * shifts, labels


@pytest.fixture(scope="module")
def fitted():
    return Mlp(epochs=40).fit(*wide(90, 0))


def test_it_learns_what_no_linear_model_can():
    assert Mlp(epochs=60).fit(*exclusive_or(400, 0)).score(*exclusive_or(400, 1)) > 0.9


def test_it_learns_from_more_features_than_samples(fitted):
    assert fitted.score(*wide(90, 1)) > 0.9


def test_it_stops_early_on_noise_and_keeps_the_best_weights():
    features, labels = wide(90, 0)
    labels = np.random.default_rng(0).permutation(labels)
    model = Mlp(patience=4).fit(features, labels)
    assert len(model.losses_) == model.losses_.argmin() + 1 + 4
    held = model.held_back_
    loss = log_loss(labels[held], model.predict_proba(features[held]))
    assert loss == pytest.approx(model.losses_.min(), abs=1e-4)


def test_validation_is_whole_groups_and_is_not_trained_on():
    features, labels = wide(90, 0)
    groups = np.arange(90) // 6
    model = Mlp(epochs=1).fit(features, labels, groups=groups)
    assert sorted(np.bincount(groups[model.held_back_], minlength=15)) == [0] * 13 + [6] * 2
    features[model.held_back_] *= -1
    again = Mlp(epochs=1).fit(features, labels, groups=groups)
    np.testing.assert_array_equal(again.hidden_weight_, model.hidden_weight_)


def test_no_class_is_held_back_whole():
    labels = np.array([0, 0, 1, 1, 1, 1])
    for seed in range(5):
        assert hold_back(labels, np.arange(6) // 2, 0.15, seed)[:2].sum() == 0
    features, _ = wide(6, 0)
    model = Mlp(epochs=10).fit(features, labels, groups=labels)
    assert model.details() == {"n_validation": 0, "validation_loss": []}
    assert model.score(features, labels) == 1


def test_fitting_is_seeded_silent_and_leaves_only_plain_data(fitted, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    state = torch.get_rng_state()
    again = Mlp(epochs=40).fit(*wide(90, 0))
    np.testing.assert_array_equal(again.hidden_weight_, fitted.hidden_weight_)
    assert torch.equal(state, torch.get_rng_state())
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())
    assert all(isinstance(value, int | float | np.ndarray) for value in vars(again).values())
