import numpy as np
import pytest

from eegdl.configuration import resolve
from eegdl.data.recording import Recording
from eegdl.data.trials.loading import load_raw
from eegdl.data.trials.rejection import amplitude_rejections, rest_sd
from eegdl.schema import RejectConfig

SFREQ, LENGTH = 100.0, 200
ONSETS = np.arange(40.0, 96.0, 8.0)


def hum(amplitudes):
    """100 s of a sinusoid on each of two channels; its SD is its amplitude."""
    return np.sqrt(2) * np.sin(np.arange(10_000) * np.pi / 5) * np.broadcast_to(amplitudes, (2, 1))


def recording_of(signal):
    return Recording(signal.astype(np.float32), ("C3", "C4"), SFREQ)


def rejected(signal, **settings):
    windows = np.stack(
        [signal[:, start : start + LENGTH] for start in (ONSETS * SFREQ).astype(int)]
    )
    marks = amplitude_rejections(recording_of(signal), windows, ONSETS, RejectConfig(**settings))
    return np.flatnonzero(marks).tolist()


def test_five_percent_in_a_row_or_ten_in_all_on_any_channel():
    signal = hum([[1], [10]])
    signal[0, 4100:4109] = 6
    signal[0, 4900:4910] = 6
    signal[1, 5600:5790:10] = -60
    signal[1, 6400:6600:10] = -60
    signal[1, 7300:7350] = 20
    assert rejected(signal) == [1, 3]
    assert rejected(signal, sd=8) == []
    assert rejected(signal, consecutive=0.04, total=0.09) == [0, 1, 2, 3]


def test_offsets_drift_and_a_flat_channel_reject_nothing():
    assert rejected(hum([[1], [0]]) + 20_000 + np.linspace(0, 3000, 10_000)) == []


@pytest.mark.parametrize(("opening", "expected"), [(1.5, 1.5), (30, 1)])
def test_rest_is_the_stretch_without_cues_unless_that_is_noisy(opening, expected):
    level = np.repeat([opening, 2, 1], [2400, 5200, 2400])
    found = rest_sd(recording_of(hum(1) * level), LENGTH, ONSETS, 20)
    np.testing.assert_allclose(found, expected, rtol=0.01)


def test_dropouts_and_gaps_are_not_taken_for_rest():
    signal = hum(5)
    signal[:, :3000], signal[0, 6000:6100] = 0, np.nan
    np.testing.assert_allclose(rest_sd(recording_of(signal), LENGTH, ONSETS, 20), 5, rtol=0.01)


def test_the_option_drops_blinks_and_counts_them():
    data = {"source": "simulated", "subjects": 1, "runs": 1, "blinks": True, "reject": True}
    trials = load_raw(resolve({"data": data}).data)
    assert {row["reason"] for row in trials.dropped} == {"amplitude above the threshold"}
    assert len(trials) + sum(row["count"] for row in trials.dropped) == 20
