import numpy as np
import pytest
from sklearn.metrics import mutual_info_score

from eegdl.errors import EegdlError
from eegdl.features.mrmr import Mrmr, discretize, mutual_information


@pytest.fixture(scope="module")
def planted():
    """Feature 0 is best, 1 is its copy, 2 is weaker but new, 3 is constant; the rest are noise."""
    rng = np.random.default_rng(0)
    features = rng.standard_normal((3000, 20))
    labels = (1.3 * features[:, 0] + features[:, 2] > 0).astype(int)
    features[:, 1], features[:, 3] = features[:, 0], 5
    return features, labels


def test_mutual_information_matches_scikit_learn(planted):
    codes, labels = discretize(planted[0], 3), planted[1]
    expected = [mutual_info_score(column, labels) for column in codes.T]
    np.testing.assert_allclose(mutual_information(codes, labels), expected, atol=1e-12)


@pytest.mark.parametrize("criterion", ["mid", "miq"])
def test_a_duplicated_feature_is_passed_over(criterion, planted):
    features, labels = planted
    selector = Mrmr(criterion=criterion).fit(features, labels)
    assert selector.details()["selected"] == [0, 2]
    np.testing.assert_array_equal(selector.transform(features), features[:, [0, 2]])


def test_a_constant_feature_is_never_kept(planted):
    assert sorted({*range(20)} - {*Mrmr(keep=1).fit(*planted).selected_}) == [3]


@pytest.mark.parametrize("common", [0, 1])
def test_a_feature_that_is_mostly_ties_keeps_its_information(common):
    column = np.array([common] * 90 + [1 - common] * 10)[:, None]
    assert len(np.unique(discretize(column, 3))) == 2


def test_a_count_is_not_taken_for_a_fraction(planted):
    with pytest.raises(EegdlError, match="fraction"):
        Mrmr(keep=5).fit(*planted)
