import numpy as np
import pandas as pd
import pytest

from eegdl.data.readers import NotARecordingError, ReadOptions, read_recording, read_recordings
from eegdl.errors import EegdlError
from support.own_files import NAMES, cues_of, microvolts, write_rows
from support.questions import question_about, read_answering

# (person, trial, channel, time), smooth in time as EEG is
X = np.random.default_rng(0).normal(0, 3, (2, 4, 3, 50)).cumsum(axis=-1).round(2)
PEOPLE, LABELS = ["anna", "ben"], ["left", "right", "right", "left"]


def long_table():
    index = pd.MultiIndex.from_product(
        [PEOPLE, range(4), NAMES, (np.arange(50) - 10) / 100],
        names=["participant", "trial", "electrode", "time"],
    )
    table = pd.DataFrame({"voltage": X.ravel()}, index).reset_index()
    return table.assign(hand=np.array(LABELS)[table["trial"]])


def wide_table():
    keys = ["participant", "trial", "hand", "time"]
    return (
        long_table().pivot(index=keys, columns="electrode", values="voltage")[NAMES].reset_index()
    )


def rows_in_time():
    keys = ["participant", "trial", "hand", "electrode"]
    table = long_table().pivot_table("voltage", keys, "time", sort=False)
    return table.set_axis([f"s{i}" for i in range(50)], axis=1).reset_index()


def saved(tmp_path, table, **options):
    table.to_csv(tmp_path / "a.csv", **{"index": False} | options)
    return tmp_path / "a.csv"


def assert_planted(recordings, tmin=-0.1):
    assert [recording.subject for recording in recordings] == PEOPLE
    for recording, trials in zip(recordings, X, strict=True):
        assert (recording.channels, recording.sfreq) == (tuple(NAMES), 100)
        assert recording.details["span"] == pytest.approx((tmin, tmin + 0.5))
        assert [name for _, name in cues_of(recording)] == LABELS
        np.testing.assert_allclose(recording.signal, np.hstack(trials), atol=1e-4)


@pytest.mark.parametrize(
    "order", [[], ["participant", "trial", "time"], ["participant", "channel"], ["trial"]]
)
def test_a_long_table_in_any_order_is_read_by_the_first_answer(tmp_path, order):
    table = long_table()
    table = table.assign(channel=pd.factorize(table["electrode"])[0])
    assert_planted(read_answering(saved(tmp_path, table.sort_values(order, kind="stable"))))


def test_a_wide_table_of_several_people_is_read_by_the_first_answer(tmp_path):
    assert_planted(read_answering(saved(tmp_path, wide_table(), sep=";", decimal=",", index=True)))


def test_time_may_run_along_the_rows(tmp_path):
    assert_planted(read_answering(saved(tmp_path, rows_in_time()), sfreq=100), tmin=0)


@pytest.mark.parametrize("table", [long_table, wide_table, rows_in_time])
def test_every_answer_leads_on(tmp_path, table):
    path = saved(tmp_path, table())
    asked = question_about(path, sfreq=100)
    for answer in asked.answers:
        try:
            read_recordings(path, ReadOptions(sfreq=100, **answer.settings))
        except EegdlError as error:
            assert asked.text not in str(error)  # noqa: PT017


def test_rows_may_be_trials_of_one_channel_or_the_channels_of_one_recording(tmp_path):
    trials = X.reshape(-1, 50)
    table = pd.DataFrame(trials).add_prefix("X").assign(y=np.arange(24) // 12)
    (recording,) = read_answering(saved(tmp_path, table), sfreq=100)
    assert [name for _, name in cues_of(recording)] == ["0"] * 12 + ["1"] * 12
    np.testing.assert_allclose(recording.signal, [trials.ravel()], atol=1e-4)
    (recording,) = read_answering(write_rows(tmp_path / "b.csv", np.hstack(X[0])), sfreq=100)
    np.testing.assert_allclose(recording.signal, np.hstack(X[0]), atol=1e-4)


def test_a_row_that_a_long_table_lacks_is_a_missing_sample_in_its_place(tmp_path):
    table = long_table().drop(index=7)
    first, _ = read_answering(saved(tmp_path, table))
    assert np.argwhere(np.isnan(first.signal)).tolist() == [[0, 7]]
    np.testing.assert_allclose(first.signal[:, 8:], np.hstack(X[0])[:, 8:], atol=1e-4)
    with pytest.raises(EegdlError, match="fewer rows than others"):
        read_answering(saved(tmp_path, table.drop(columns="time")), sfreq=100)


def test_channels_under_any_name_are_found_by_their_shared_times(tmp_path):
    signal = microvolts(seconds=2)
    rows = [[t / 128, c, signal[c, t]] for t in range(256) for c in range(3)]
    (recording,) = read_answering(write_rows(tmp_path / "a.csv", [["t", "k", "reading"], *rows]))
    assert (recording.channels, recording.sfreq) == (("ch0", "ch1", "ch2"), 128)
    np.testing.assert_allclose(recording.signal, signal, atol=1e-4)


def test_a_time_that_keeps_restarting_is_asked_about_unless_a_trial_column_explains_it(tmp_path):
    table = wide_table().query("participant == 'ben'").drop(columns="participant")
    assert read_recording(saved(tmp_path, table)).breaks == (50, 100, 150)
    path = saved(tmp_path, table.rename(columns={"trial": "sweep"}))
    assert "starts again 3 times" in question_about(path).text
    assert [name for _, name in cues_of(*read_answering(path))] == LABELS
    assert read_answering(path, -2)[0].breaks == (50, 100, 150)
    assert read_answering(path, -1, sfreq=100)[0].breaks == ()


def test_trials_of_unequal_length_keep_all_their_samples(tmp_path):
    path = saved(tmp_path, wide_table().drop(index=range(70, 100)))
    recording, _ = read_answering(path)
    assert (recording.breaks, recording.details["classes"]) == ((50, 70, 120), ["left", "right"])
    assert [(e.name, e.duration) for e in recording.events][1:3] == [("right", 0.2), ("right", 0.5)]


def test_a_stated_label_outranks_other_markers_and_may_be_zero(tmp_path):
    rows = [[*sample, i // 640 % 2, 9 * (i == 5)] for i, sample in enumerate(microvolts().T)]
    path = write_rows(tmp_path / "a.csv", [[*NAMES, "Eyes shut", "marker"], *rows])
    recording = read_recording(path, ReadOptions(sfreq=128, columns={"label": "eyes_shut"}))
    assert cues_of(recording) == [(0, "0"), (5, "1"), (10, "0")]
    absent = read_recording(path, ReadOptions(sfreq=128, columns={"subject": "who"}))
    assert "no column who" in absent.notes[0]
    with pytest.raises(EegdlError, match="Did you mean 'Eyes shut'"):
        read_recording(path, ReadOptions(sfreq=128, columns={"label": "eye shut"}))


def test_features_are_no_signal(tmp_path):
    table = wide_table().sample(frac=1, random_state=0)[[*NAMES, "hand"]]
    with pytest.raises(NotARecordingError, match="features"):
        read_recording(saved(tmp_path, table.rename(columns={"hand": "label"})))


def test_tables_of_results_and_behaviour_are_no_recordings(tmp_path):
    values = np.random.default_rng(0).random(1800)
    results = {"subject": np.arange(1800) // 3, "channel": NAMES * 600, "alpha": values}
    behaviour = {"subject": np.arange(1800) // 600, "trial": np.arange(1800) % 600, "rt": values}
    for table in (pd.DataFrame(results)[:300], pd.DataFrame(behaviour)):
        with pytest.raises(NotARecordingError):
            read_recording(saved(tmp_path, table))


def test_markers_that_are_named_like_electrodes_make_no_table_long(tmp_path):
    table = pd.DataFrame({"ch1": microvolts()[0], "event": np.repeat(["T1", "T2"], 960)})
    recording = read_recording(saved(tmp_path, table), ReadOptions(sfreq=128))
    assert cues_of(recording) == [(0, "T1"), (7.5, "T2")]


def test_a_label_without_a_name_stays_out_of_a_rows_samples(tmp_path):
    trials = X.reshape(-1, 50)
    rows = np.column_stack([np.arange(24), np.arange(24) % 2, trials])
    (recording,) = read_answering(write_rows(tmp_path / "a.csv", rows), sfreq=100)
    assert [name for _, name in cues_of(recording)] == ["0", "1"] * 12
    np.testing.assert_allclose(recording.signal, [trials.ravel()], atol=1e-4)
