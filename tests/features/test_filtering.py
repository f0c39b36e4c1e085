import numpy as np
from scipy.signal import firwin, freqz

from eegdl.features.filtering import BandFilter, KaiserFilter

TIME = np.arange(750) / 250
MIDDLE = slice(125, -125)


def tone(frequency):
    return np.sin(2 * np.pi * frequency * TIME)[None, None]


def test_band_filter_keeps_the_band_and_stops_drift():
    mixture = tone(15) + tone(3) + tone(45) + 50 * TIME
    kept = BandFilter(250, (8, 30)).transform(mixture)
    np.testing.assert_allclose(kept[..., MIDDLE], tone(15)[..., MIDDLE], atol=0.05)


def test_only_a_band_from_zero_keeps_the_offset():
    means = [BandFilter(250, (low, 30)).transform(tone(10) + 7).mean() for low in (0, 0.1)]
    np.testing.assert_allclose(means, [7, 0], atol=1e-9)


def test_kaiser_filter_has_the_designed_gain_and_no_delay():
    taps = firwin(21, [0.5, 20], window=("kaiser", 3.4), pass_zero=False, fs=250)
    gain = np.abs(freqz(taps, worN=[10.0], fs=250)[1])
    filtered = KaiserFilter(250).transform(tone(10) + 1000)
    np.testing.assert_allclose(filtered[..., MIDDLE], gain * tone(10)[..., MIDDLE], atol=1e-9)
    assert np.abs(KaiserFilter(250).transform(tone(50))[..., MIDDLE]).max() < 0.02
