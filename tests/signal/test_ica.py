import numpy as np
import pytest

from eegdl.errors import EegdlError
from eegdl.features.components import Components
from eegdl.signal.ica import decompose, scalp_patterns


@pytest.fixture(scope="module")
def planted():
    """Two peaked and two flat-topped sources in six channels, so the mixture has rank four."""
    rng = np.random.default_rng(0)
    t = np.arange(6000)
    sources = np.array([*rng.laplace(size=(2, 6000)), np.sin(t / 3), rng.uniform(-1, 1, 6000)])
    mixing = rng.standard_normal((6, 4)) * 20
    return sources, mixing, mixing @ sources


def recovery(sources, found):
    return np.abs(np.corrcoef(sources, found)[: len(sources), len(sources) :]).max(axis=1)


@pytest.mark.parametrize("method", ["fastica", "infomax"])
def test_planted_sources_are_unmixed(method, planted):
    sources, _, signal = planted
    unmixing = decompose(signal, method).unmixing
    assert unmixing.shape == (4, 6)
    assert recovery(sources, unmixing @ signal).min() > 0.99
    np.testing.assert_array_equal(decompose(signal, method).unmixing, unmixing)


def test_components_fitted_on_some_trials_unmix_others(planted):
    sources, _, signal = planted
    trials = np.stack(np.split(signal, 10, axis=1))
    found = Components().fit(trials[:7]).transform(trials[7:])
    assert recovery(sources[:, 4200:], np.hstack(list(found))).min() > 0.99


def test_patterns_are_the_mixing(planted):
    sources, mixing, signal = planted
    np.testing.assert_allclose(scalp_patterns(signal + 100, sources), mixing)


def test_copies_of_one_channel_cannot_be_unmixed(planted):
    with pytest.raises(EegdlError, match="two channels"):
        decompose(planted[2][[0, 0]], "fastica")
