import mne
import numpy as np
import pytest

from eegdl.errors import EegdlError
from eegdl.features.covariance import BandCovariances, Covariances
from eegdl.features.csp import CSP, CSPSignals, FilterBankCSP, csp_filters
from support.rhythms import SFREQ, planted


def cosines(left, right):
    left, right = (rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in (left, right))
    return np.abs(left @ right.T)


def test_two_class_filters_match_mne():
    signal, labels, _ = planted(n_channels=16)
    signal -= signal.mean(axis=-1, keepdims=True)
    ours = CSP(4).fit(Covariances(0.0).transform(signal), labels).filters_
    with mne.use_log_level("error"):
        theirs = mne.decoding.CSP(4).fit(signal, labels).filters_[:4]
    np.testing.assert_allclose(cosines(ours, theirs).diagonal(), 1, atol=1e-4)


def test_joint_diagonalisation_unmixes_the_sources_that_differ():
    mixing = np.random.default_rng(0).normal(size=(20, 20))
    means = np.stack([mixing * (1 + 3 * (np.arange(20) == k)) @ mixing.T for k in range(4)])
    match = cosines(csp_filters(means, 4), np.linalg.inv(mixing)[:4])
    np.testing.assert_allclose(match.max(axis=0), 1, atol=1e-6)


def test_filter_bank_selects_the_planted_band():
    signal, labels, _ = planted(band=(21, 23))
    bands = [(low, low + 4) for low in range(8, 32, 4)]
    matrices = BandCovariances(SFREQ, bands).transform(signal)
    chosen = FilterBankCSP(2, 2, bands).fit(matrices, labels).details()["features"]
    assert [feature["band"] for feature in chosen] == [[20, 24]] * 2


def test_signals_have_one_filter_for_two_classes_and_else_one_a_class():
    assert CSPSignals().fit_transform(*planted()[:2]).shape == (60, 1, 256)
    signal, labels, _ = planted(n_classes=4)
    power = CSPSignals().fit_transform(signal, labels).var(axis=-1)
    assert (power.argmax(axis=1) == labels).mean() > 0.9


def test_signals_in_place_of_covariances_are_refused():
    with pytest.raises(EegdlError, match="Put Covariances before it"):
        CSP().fit(*planted()[:2])
