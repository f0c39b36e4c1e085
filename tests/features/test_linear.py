import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression, Ridge

from eegdl.errors import EegdlError
from eegdl.features.linear import BalancedLDA, GroupRidge, ScaledLogistic


def test_the_logistic_model_is_scikit_learns_in_any_unit():
    rng, labels = np.random.default_rng(0), np.arange(90) % 9 // 4
    features = rng.normal(size=(90, 5)) + labels[:, None]
    strength = 1 / (2 * features.var(axis=0).sum())
    plain = LogisticRegression(C=strength, class_weight="balanced", tol=1e-8).fit(features, labels)
    moved = 1e-6 * features + 7
    found = ScaledLogistic(2).fit(moved, labels).predict_proba(moved)
    np.testing.assert_allclose(found, plain.predict_proba(features), atol=2e-3)


def test_lda_is_undecided_midway_between_a_rare_and_a_common_class():
    rng, labels = np.random.default_rng(0), np.arange(100) % 10 == 0
    features = rng.normal(size=(100, 3)) + labels[:, None]
    middle = (features[labels].mean(axis=0) + features[~labels].mean(axis=0)) / 2
    np.testing.assert_allclose(BalancedLDA().fit(features, labels).predict_proba(middle[None]), 0.5)


@pytest.mark.parametrize("n_features", [5, 200])
def test_ridge_is_scikit_learns_at_the_chosen_penalty(n_features):
    rng = np.random.default_rng(0)
    features = rng.normal(3, 1, (60, n_features))
    targets = features[:, :5].sum(axis=1) + rng.normal(size=60)
    model = GroupRidge().fit(features, targets, np.arange(60) // 6)
    plain = Ridge(model.details()["alpha"]).fit(features, targets)
    np.testing.assert_allclose(model.predict(features + 1), plain.predict(features + 1))


@pytest.mark.parametrize("jitter", [0, 0.01])
def test_ridge_does_not_learn_to_recognise_people(jitter):
    rng, people = np.random.default_rng(0), np.arange(600) % 30
    features = rng.normal(size=(30, 25))[people] + 0.05 * rng.normal(size=(600, 25))
    targets = rng.normal(size=30)[people] + jitter * rng.normal(size=600)
    strangers = rng.normal(size=(200, 25))
    assert GroupRidge().fit(features, targets).predict(strangers).std() > 1
    assert GroupRidge().fit(features, targets, people).predict(strangers).std() < 0.4


def test_ridge_takes_two_people_and_refuses_a_missing_number():
    features = np.random.default_rng(0).normal(size=(4, 3))
    model = GroupRidge().fit(features, [1, 1, 3, 3], ["a", "a", "b", "b"])
    np.testing.assert_allclose(model.predict(features), 2, atol=0.01)
    with pytest.raises(EegdlError, match="finite target"):
        GroupRidge().fit(features, [1, 2, np.nan, 3])
