import numpy as np
import pytest

from eegdl.data.trials.loading import load_raw
from eegdl.schema import DataConfig
from eegdl.schema.questions import QuestionError
from support.own_files import NAMES, SFREQ, csv_rows, microvolts, write_rows


def study(folder, signals, times=None, **settings):
    """One table per signal, labelled a, b, a and so on."""
    for number, signal in enumerate(signals):
        clock = np.arange(signal.shape[1]) / SFREQ if times is None else times
        rows = [["time", *NAMES], *np.vstack([clock, signal]).T.tolist()]
        write_rows(folder / f"{'ab'[number % 2]}_{number}.csv", rows)
    keys = {"pattern": "{label}_{subject}.csv", "window": (0, 2), "sfreq": SFREQ} | settings
    return DataConfig(source="files", path=str(folder), **keys)


def answers_that_lead_on(data):
    """Return the trials that each answer gives, by the keys that it sets."""
    with pytest.raises(QuestionError) as asked:
        load_raw(data)
    answers = asked.value.questions[0].answers
    return {" ".join(a.settings): load_raw(data.replace(**a.settings)) for a in answers}


def signals(count=2):
    return np.array([microvolts(seed, seconds=8) for seed in range(count)])


def test_mostly_dead_channels_are_asked_about_and_one_is_not(tmp_path):
    signal = signals()
    signal[:, 0] = 187_500
    assert len(load_raw(study(tmp_path / "one", signal)).channels) == 3
    signal[:, 2] = 0
    assert answers_that_lead_on(study(tmp_path, signal, exclude="one"))["channels"].channels == (
        "Cz",
    )


def test_a_channel_with_many_holes_is_asked_about(tmp_path):
    signal = signals(5)
    signal[:3, 1, 64:800:150] = np.nan
    signal[:3, 1, 900] = np.nan
    trials = answers_that_lead_on(study(tmp_path, signal))
    counts = {key: len(own) for key, own in trials.items()}
    assert counts == {"channels": 20, "window": 31, "exclude": 8, "max_loss": 8}


def test_times_that_shred_the_signal_can_be_set_aside(tmp_path):
    step = np.arange(1024)
    times = step / SFREQ + 0.3 * np.minimum(step // 100, 7)
    assert len(answers_that_lead_on(study(tmp_path, signals(), times))["columns"]) == 8


def test_a_long_flat_stretch_counts_as_lost(tmp_path):
    signal = signals()
    signal[:, :, 300:] = 0
    assert len(answers_that_lead_on(study(tmp_path, signal))["max_loss"]) == 2


def test_only_the_signal_around_cues_counts(tmp_path):
    signal = microvolts()
    signal[:, np.arange(1920) % 384 < 256] = np.nan  # A second is left after each cue.
    path = write_rows(tmp_path / "a.csv", csv_rows(signal))
    data = DataConfig(source="files", path=str(path), classes="left,right", window=(0, 1))
    assert len(load_raw(data)) == 4
    with pytest.raises(QuestionError, match=r"100.0 % .*\n.*data.window=\[0.0, 1.0\]"):
        load_raw(data.replace(window=(0, 2)))


def test_cues_before_a_crop_do_not_count_as_lost(tmp_path):
    path = write_rows(tmp_path / "a.csv", csv_rows(microvolts()))
    data = DataConfig(source="files", path=str(path), classes="left,right", window=(0, 1))
    later = [onset for onset in load_raw(data).table["onset"] if onset >= 7.5]
    assert list(load_raw(data.replace(crop=(7.5, None))).table["onset"]) == later
