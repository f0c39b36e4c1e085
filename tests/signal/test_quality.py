import numpy as np

from eegdl.signal.quality import dead_channels, stuck_channels

LIMITS = (-187500.02, 187500.0)


def noise(*shape):
    return np.random.default_rng(0).normal(0, 10, shape)


def test_flat_and_railed_channels_are_dead_and_odd_live_ones_are_not():
    signal = noise(10, 2000)
    signal[0] = 0
    signal[1] = np.where(signal[1] > 0, *LIMITS)
    signal[2, :1400] = LIMITS[1]
    signal[3] *= 1e-12
    signal[4, :600] = LIMITS[1]
    signal[5] += 50_000
    signal[6] = np.repeat(signal[6, :500], 4)
    signal[7] = np.round(signal[7] / 20)
    signal[8, :1500] = np.nan
    assert np.flatnonzero(dead_channels(signal.astype(np.float32), 250)).tolist() == [0, 1, 2, 3]
    assert np.flatnonzero(stuck_channels(signal[:, :100])).tolist() == [0, 1, 2, 3, 4]


def test_a_pause_kills_no_channel_unless_it_is_all_there_is():
    signal = noise(3, 2000)
    signal[:, 300:] = 0
    assert not dead_channels(signal, 250).any()
    assert dead_channels(signal[:, 300:], 250).all()
    assert not dead_channels(signal[:, -8:], 250).any()
