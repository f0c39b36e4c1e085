import numpy as np
import pytest
from scipy import signal

from eegdl.features.coherence import coherence, energy
from support.chain import chain_coefficients, simulate

FREQUENCIES = np.arange(1.0, 46.0)


@pytest.mark.parametrize(("sfreq", "length"), [(160, 80), (125, 62), (250, 125)])
def test_coherence_and_energy_match_scipy(sfreq, length):
    trials = simulate(chain_coefficients(), 2, 500) + 100
    welch = {"fs": sfreq, "nperseg": length, "nfft": sfreq}
    _, expected = signal.coherence(trials[:, :, None], trials[:, None], **welch)
    found = coherence(trials, FREQUENCIES, sfreq)
    np.testing.assert_allclose(np.moveaxis(found, 1, -1), expected[..., 1:46], atol=1e-9)
    _, power = signal.welch(trials, **welch)
    np.testing.assert_allclose(energy(trials, FREQUENCIES, sfreq).swapaxes(1, 2), power[..., 1:46])


def test_a_short_trial_is_not_trivially_coherent_and_a_flat_channel_not_at_all():
    trials = np.random.default_rng(0).standard_normal((20, 3, 64))
    trials[:, 2] = 7
    found = coherence(trials, FREQUENCIES, 128)
    assert found[..., 0, 1].mean() < 0.5
    assert not found[..., 2].any()
