import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from eegdl.features.voting import ChannelVote, SegmentMean

RNG = np.random.default_rng(0)
TRAIN, TEST = RNG.normal(size=(2, 40, 5, 3))
LABELS = np.arange(40) % 2


def test_the_majority_of_the_channels_classifiers_wins():
    votes = [KNeighborsClassifier().fit(TRAIN[:, c], LABELS).predict(TEST[:, c]) for c in range(5)]
    vote = ChannelVote().fit(TRAIN, LABELS)
    assert (vote.predict(TEST) == (np.sum(votes, axis=0) >= 3)).all()
    np.testing.assert_allclose(vote.predict_proba(TEST).sum(axis=1), 1)


def test_the_surer_channel_settles_a_tie():
    first, second = [0, 1, 2, 7, 8, 9], [0, 1, 7, 2, 8, 9]
    train = np.array([first, second], dtype=float).T[..., None]
    vote = ChannelVote(3).fit(train, np.array([1, 1, 1, 0, 0, 0]))
    shares = vote.predict_proba(np.array([[[0.0], [9.0]]]))
    np.testing.assert_allclose(shares, [[4 / 9, 5 / 9]])


def test_a_flat_channel_has_no_vote():
    train, test = (np.pad(side, [(0, 0), (0, 2), (0, 0)]) for side in (TRAIN, TEST))
    expected = ChannelVote().fit(TRAIN, LABELS).predict_proba(TEST)
    np.testing.assert_array_equal(ChannelVote().fit(train, LABELS).predict_proba(test), expected)


def test_segments_are_thinned_for_training_and_all_averaged_for_scoring():
    model = SegmentMean(make_pipeline(LinearDiscriminantAnalysis()), 80).fit(TRAIN, LABELS)
    lda = LinearDiscriminantAnalysis().fit(TRAIN[:, [1, 3]].reshape(-1, 3), np.repeat(LABELS, 2))
    expected = np.mean([lda.predict_proba(TEST[:, segment]) for segment in range(5)], axis=0)
    np.testing.assert_allclose(model.predict_proba(TEST), expected)


@pytest.mark.parametrize("distance", ["euclidean", "cosine"])
def test_joint_neighbours_are_those_of_all_channels_together(distance):
    plain = KNeighborsClassifier(7, metric=distance).fit(TRAIN.reshape(40, -1), LABELS)
    found = ChannelVote(7, distance, joint=True).fit(TRAIN, LABELS).predict_proba(TEST)
    np.testing.assert_allclose(found, plain.predict_proba(TEST.reshape(40, -1)))
