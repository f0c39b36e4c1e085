import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.signal import butter, find_peaks, sosfiltfilt

from eegdl.data.readers import read_recording
from eegdl.data.recording import Recording, Span
from eegdl.data.trials import cleaning
from eegdl.data.trials.cleaning import clean
from eegdl.errors import EegdlError
from eegdl.reporting.figures.cleaning import draw_cleaning
from eegdl.reporting.figures.gallery import Gallery
from eegdl.schema import DataConfig
from eegdl.signal.pieces import LazySignal

SFREQ = 100.0
CHANNELS = ("Fp1", "Fp2", "F3", "F4", "C3", "C4", "O1", "O2")
FASTICA = DataConfig(ica="fastica")


@pytest.fixture(scope="module")
def planted():
    """A minute of brain signal with offsets, and a recording of it with blinks added."""
    rng = np.random.default_rng(0)
    time = np.arange(6000) / SFREQ
    brain = rng.normal(0, 4, (8, 7)) @ rng.laplace(size=(7, 6000)) + rng.normal(0, 1000, (8, 1))
    blinks = sum(np.exp(-(((time - at) / 0.08) ** 2)) for at in np.arange(1, 60, 2.3))
    signal = brain + np.outer([200, 190, 60, 60, 20, 20, 5, 5], blinks - blinks.mean())
    return brain, Recording(signal.astype(np.float32), CHANNELS, SFREQ, name="$^$.edf")


def left_over(cleaned, planted):
    """The blinks that remain, as a share of their amplitude."""
    brain, recording = planted
    rows = cleaned.signal[: len(brain)]
    return np.sqrt(np.nanmean((rows - brain) ** 2) / np.mean((recording.signal - brain) ** 2))


@pytest.mark.parametrize(
    ("rule", "cause"), [("frontal", "near the eyes"), ("iclabel", "without a 10-05 name")]
)
def test_a_numbered_cap_gives_ica_no_places(rule, cause, planted):
    names = [f"F{number}" for number in range(1, 9)]
    bundle = replace(planted[1], channels=tuple(names), details={"lookalikes": names})
    with pytest.raises(EegdlError, match=cause):
        clean(bundle, DataConfig(ica="fastica", ica_rule=rule))


@pytest.mark.parametrize("method", ["fastica", "infomax"])
def test_planted_blinks_go_and_the_rest_stays(method, planted):
    cleaned, record = clean(planted[1], DataConfig(ica=method))
    assert left_over(cleaned, planted) < 0.1
    assert cleaned.signal.dtype == np.float32
    assert [(item["kind"], item["peak"]) for item in record["removed"]] == [("eye", "Fp1")]
    assert json.loads(json.dumps(record, allow_nan=False)) == record


def test_a_long_recording_is_cleaned_by_what_a_sample_of_it_shows(planted, monkeypatch):
    values = planted[1].signal
    long = LazySignal(values.shape, lambda rows, start, stop: values[rows, start:stop])
    monkeypatch.setattr(cleaning, "_MOST_VALUES", values.size // 2)
    monkeypatch.setattr(cleaning, "_SAMPLE_STRETCHES", 3)
    cleaned, _ = clean(replace(planted[1], signal=long), FASTICA)
    assert isinstance(cleaned.signal, LazySignal)
    assert left_over(cleaned, planted) < 0.15
    assert "fitted to 0.5 minutes" in cleaned.notes[0]


def test_a_recording_without_blinks_is_left_alone(planted):
    recording = replace(planted[1], signal=planted[0].astype(np.float32))
    cleaned, record = clean(recording, FASTICA)
    assert record["removed"] == []
    np.testing.assert_array_equal(cleaned.signal, recording.signal)


def test_eog_finds_the_blinks_where_no_channel_is_frontal(planted):
    brain, recording = planted
    central = recording.pick([2, 3, 4, 5, 6, 7])
    with pytest.raises(EegdlError, match=r"\.edf cannot be cleaned.*EOG channel"):
        clean(central, FASTICA)
    eog = recording.signal[:2]
    cleaned, _ = clean(replace(central, eog=eog, eog_channels=("EOG1", "EOG2")), FASTICA)
    assert left_over(cleaned, (brain[2:], central)) < 0.15
    assert cleaned.signal.shape == central.signal.shape
    np.testing.assert_array_equal(cleaned.eog, eog)


def test_gaps_breaks_bad_spans_and_dead_channels(planted):
    signal = np.vstack([planted[1].signal, np.full((2, 6000), [[np.nan], [3]], np.float32)])
    signal[:, 1000:1200] = np.nan
    signal[5, 3000:3400] = np.nan
    recording = replace(
        planted[1],
        signal=signal,
        channels=(*CHANNELS, "P3", "P4"),
        breaks=(2000, 2003),
        bad=(Span(50, 52, "BAD_move"),),
    )
    cleaned, _ = clean(recording, FASTICA)
    np.testing.assert_array_equal(np.isnan(cleaned.signal), np.isnan(signal))
    np.testing.assert_array_equal(cleaned.signal[8:], signal[8:])
    assert (cleaned.breaks, cleaned.bad) == (recording.breaks, recording.bad)
    assert left_over(cleaned, planted) < 0.15
    assert "P3, P4" in cleaned.notes[-1]


def test_the_fit_is_cached_by_content(planted, monkeypatch):
    recording = planted[1]
    first, _ = clean(recording, FASTICA)
    monkeypatch.setattr(cleaning, "decompose", lambda *_: 1 / 0)
    again, record = clean(replace(recording, name="copy.edf"), FASTICA)
    np.testing.assert_array_equal(again.signal, first.signal)
    assert record["recording"] == "copy.edf"
    with pytest.raises(ZeroDivisionError):
        clean(replace(recording, signal=2 * recording.signal), FASTICA)


def test_what_cannot_be_cleaned_says_why(planted, monkeypatch):
    recording, labelled = planted[1], DataConfig(ica="infomax", ica_rule="iclabel")
    with pytest.raises(EegdlError, match=r"10 s of signal, and it has 5\.0 s"):
        clean(replace(recording, signal=recording.signal[:, :500]), FASTICA)
    with pytest.raises(EegdlError, match="10-05 name"):
        clean(replace(recording, channels=tuple("abcdefgh")), labelled)
    monkeypatch.setitem(sys.modules, "mne_icalabel.iclabel", None)
    with pytest.raises(EegdlError, match="'iclabel' extra"):
        clean(recording, labelled)


def test_the_figure_shows_before_and_after(planted, tmp_path):
    _, record = clean(planted[1], FASTICA)
    preview = record["preview"]
    assert preview["shown"][0] == "Fp1"
    assert np.max(preview["after"][0]) < 0.6 * np.max(preview["before"][0])
    draw_cleaning([record], Gallery(tmp_path))
    assert imread(tmp_path / "ica.png").std() > 0.05


def test_cleaning_imports_no_torch():
    code = "import sys, eegdl.data.trials.cleaning; print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize(
    ("method", "rule"), [("fastica", "frontal"), ("infomax", "frontal"), ("fastica", "iclabel")]
)
def test_real_blinks_go_and_occipital_alpha_stays(method, rule, real_data):
    if rule == "iclabel":
        pytest.importorskip("mne_icalabel")
    recording = read_recording(real_data / "formats" / "eeglab_data.set")
    cleaned, _ = clean(recording, DataConfig(ica=method, ica_rule=rule))

    def band(which, names, edges):
        rows = [which.channels.index(name) for name in names]
        sections = butter(4, edges, "bandpass", fs=which.sfreq, output="sos")
        return sosfiltfilt(sections, which.signal[rows])

    before, after = (band(which, ["Fpz"], (1, 10))[0] for which in (recording, cleaned))
    blinks, _ = find_peaks(before, height=75, distance=recording.sfreq / 2)
    cut = 1 - np.abs(after[blinks]).mean() / before[blinks].mean()
    alpha = [band(which, ["O1", "Oz", "O2"], (8, 13)).var() for which in (recording, cleaned)]
    print(f"{method}, {rule}: blinks cut by {cut:.1%}, alpha kept {alpha[1] / alpha[0]:.1%}")
    assert len(blinks) >= 10
    assert cut >= 0.7
    assert 0.8 <= alpha[1] / alpha[0] <= 1.1
