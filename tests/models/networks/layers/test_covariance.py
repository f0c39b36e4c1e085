import numpy as np
import pytest
import torch
from pyriemann.tangentspace import TangentSpace
from scipy import linalg, stats

from eegdl.errors import EegdlError
from eegdl.models.networks.layers.covariance import (
    BandFilters,
    LogCovariance,
    logarithm,
    square_roots,
)


def with_spectrum(floor, size=24):
    vectors = stats.ortho_group.rvs(size, random_state=0)
    return vectors * np.geomspace(floor, 1, size) @ vectors.T


@pytest.mark.parametrize("floor", [0.5, 1e-3, 1e-5])
def test_roots_agree_with_scipy(floor):
    matrix = with_spectrum(floor)
    root, inverse = (m[0].numpy() for m in square_roots(torch.tensor(matrix[None]).float(), floor))
    np.testing.assert_allclose(root, linalg.sqrtm(matrix), atol=1e-3)
    np.testing.assert_allclose(inverse @ linalg.sqrtm(matrix), np.eye(24), atol=5e-3)


def test_logarithm_agrees_with_scipy():
    matrix = with_spectrum(1 / 400)
    log = logarithm(torch.tensor(matrix[None]).float(), 1 / 400)[0].numpy()
    assert np.linalg.norm(log - linalg.logm(matrix), 2) < 0.04


def test_features_are_the_tangent_space_of_pyriemann():
    rng = np.random.default_rng(0)
    x = (np.eye(4) + 0.2 * rng.normal(size=(4, 4))) @ rng.normal(size=(200, 4, 40))
    ours = LogCovariance(4, 1e-3)(torch.tensor(x).float()).numpy()
    rows, columns = np.triu_indices(4)
    ours = ours[:, rows, columns] * np.where(rows == columns, 1, np.sqrt(2))
    theirs = TangentSpace().fit_transform(x @ x.transpose(0, 2, 1))
    np.testing.assert_allclose(ours - ours.mean(0), theirs - theirs.mean(0), atol=0.04)


@pytest.mark.parametrize("sfreq", [125.0, 1000.0])
def test_each_band_passes_its_own_rhythm(sfreq):
    time = torch.arange(int(8 * sfreq)) / sfreq
    x = torch.sin(2 * torch.pi * torch.tensor([2.0, 12.5, 22.0])[:, None] * time)[None]
    bands = BandFilters([(10, 15), (15, 30)], len(time), sfreq)(x)
    power = torch.stack([8 * band[0].square().mean(1) for band in bands])
    np.testing.assert_allclose(power, [[0, 1, 0], [0, 0, 1]], atol=0.06)


def test_bands_end_at_the_nyquist_frequency():
    assert BandFilters([(8, 12), (15, 30), (30, 45)], 100, 50.0).bands == [(8, 12), (15, 25)]


def test_a_falling_band_is_refused():
    with pytest.raises(EegdlError, match=r"model\.bands has \[30, 8\]"):
        BandFilters([(30, 8)], 100, 100.0)
