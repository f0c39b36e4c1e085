from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import mne
import numpy as np
import pytest
import scipy.signal
import scipy.stats

from eegdl import EegdlError
from eegdl.configuration import resolve
from eegdl.data.augment import mirror_channels
from eegdl.data.datamodule import EEGDataModule
from eegdl.data.recording import Event
from eegdl.data.sources import simulated
from eegdl.data.sources.base import Catalog, Entry
from eegdl.data.trials.assembly import store_of
from eegdl.data.trials.cache import cached
from eegdl.data.trials.loading import load_raw, load_trials, stored
from eegdl.schema import DataConfig
from support.own_files import make_raw, microvolts, write_raw
from support.tiny import tiny_config

CLASSES = ("left_hand", "right_hand")


def recording(subject, **options):
    return simulated.simulate(simulated.Options(trials=6, **options), CLASSES, subject)


@pytest.fixture
def load(monkeypatch, tmp_path):
    """Load hand-made recordings as if a source gave them."""
    monkeypatch.setenv("EEGDL_CACHE", str(tmp_path / "cache"))

    def load(*recordings, files=(), **settings):
        markers = {name: name for name in CLASSES}
        entries = tuple(Entry(lambda r=r: [r], files, markers=markers) for r in recordings)
        monkeypatch.setattr(simulated, "catalog", lambda data: Catalog(entries, CLASSES))
        return load_raw(DataConfig(source="simulated", **settings))

    return load


def test_the_planted_rhythm_falls_opposite_the_hand():
    trials = load_raw(tiny_config("data.band=null").data)
    frequency, power = scipy.signal.welch(trials.signal, 160, nperseg=160)
    mu = np.log(power[..., 8:14].sum(axis=-1))
    side = mu[:, trials.channels.index("C3")] - mu[:, trials.channels.index("C4")]
    assert np.mean((side > 0) == (trials.labels == 0)) > 0.9
    slope = np.polyfit(np.log(frequency[2:8]), np.log(power[:, 0, 2:8].mean(axis=0)), 1)[0]
    assert slope == pytest.approx(-1, abs=0.3)


def test_gaze_is_locked_to_the_class_only_when_switched_on():
    def separation(*overrides):
        trials = load_raw(tiny_config("data.band=null", "data.blinks=true", *overrides).data)
        left, right = (trials.channels.index(name) for name in ("F7", "F8"))
        gaze = (trials.signal[:, left] - trials.signal[:, right]).mean(axis=1)
        return scipy.stats.ttest_ind(gaze[trials.labels == 0], gaze[trials.labels == 1]).statistic

    assert separation("data.gaze=true") > 6
    assert abs(separation()) < 3


def test_files_may_differ_in_channel_order_and_rate(load):
    first, second = recording(1), recording(2)
    reordered = second.pick(list(range(22))[::-1]).resampled(320.0)
    trials = load(reordered, first, window=(0, 1))
    assert trials.sfreq == 160
    assert "Resampled from 320 to 160 Hz" in trials.notes[0]
    for row, source in ((0, second), (6, first)):
        start = round(source.events[0].onset * 160)
        expected = source.signal[::-1, start : start + 160]
        assert np.corrcoef(trials.signal[row].ravel(), expected.ravel())[0, 1] > 0.998


def test_every_cue_is_kept_or_counted(load):
    first = recording(1)
    extra = (Event(45.9, "left_hand"), first.events[0])
    trials = load(replace(first, events=first.events + extra), recording(2))
    assert len(trials) == 12
    assert {(item["reason"], item["count"]) for item in trials.dropped} == {
        ("window outside the recording", 1),
        ("another marker at the same moment", 1),
    }


def test_a_marker_that_never_occurs_is_pointed_out(tmp_path):
    trials = np.random.default_rng(0).normal(0, 10, (4, 2, 100))
    np.savez(tmp_path / "a.npz", X=trials, y=list("abab"), sfreq=100)
    config = resolve("files", f"data.path={tmp_path}/a.npz", "data.events={one: [a, typo], two: b}")
    assert "data.events: No recording has the marker typo." in load_raw(config.data).notes


def test_spellings_of_one_subject_are_one_subject(load):
    names = ["01", "1", "Ann", "ANN"]
    trials = load(*(replace(recording(i), subject=name) for i, name in enumerate(names)))
    assert trials.table["subject"].unique().tolist() == ["1", "Ann"]
    assert not trials.table.duplicated(["subject", "session", "run", "onset"]).any()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"subjects": "1-3"}, "no recording of subject 3"),
        ({"channels": ["C3", "Oz"]}, "missing channel Oz"),
        ({"window": (100, 101)}, "outside the recording"),
        ({"band": (8, 90)}, "Nyquist"),
    ],
)
def test_mistakes_name_their_cause(load, settings, words):
    with pytest.raises(EegdlError, match=words):
        load(recording(1), recording(2), **settings)


def test_a_missing_channel_or_class_is_named(load):
    first = recording(1)
    with pytest.raises(EegdlError, match="subject 2 is missing channel O2"):
        load(first, recording(2).pick(list(range(21))))
    with pytest.raises(EegdlError, match="'right_hand' has no trials"):
        load(replace(first, events=(Event(1.0, "left_hand"),)))


def test_the_cache_follows_content_and_settings_and_mends_itself(load, tmp_path):
    file = tmp_path / "a.edf"
    file.write_text("one")
    first = load(recording(1), files=(file,))
    assert isinstance(stored(first).signal, np.memmap)
    assert load(None, files=(file,)).key == first.key  # Reading None would fail.
    assert load(recording(1), files=(file,), window=(0, 2)).key != first.key
    expected = np.array(first.signal)
    (first.folder / "rows.npy").unlink()
    (store_of(first.folder) / "0.signal").write_bytes(b"")
    np.testing.assert_array_equal(load(recording(1), files=(file,)).signal, expected)
    file.write_text("two")
    assert load(recording(1), files=(file,)).key != first.key


def test_concurrent_callers_build_once():
    built = []

    def build(folder):
        built.append(folder)
        np.save(folder / "a.npy", np.arange(1e6))

    with ThreadPoolExecutor(4) as threads:
        folders = list(threads.map(lambda _: cached("raw", "shared", build), range(4)))
    assert len(built) == 1
    assert all(np.load(folder / "a.npy")[-1] == 999_999 for folder in folders)


def test_alignment_whitens_each_session_of_each_subject():
    config = tiny_config("data.align=euclidean", "data.normalize=none", "data.sessions=1-2")
    trials = load_trials(config.data)
    assert trials.session_index.max() == 7
    for session in range(8):
        mean = np.mean(
            [np.cov(x, bias=True) for x in trials.signal[trials.session_index == session]], axis=0
        )
        np.testing.assert_allclose(mean, np.eye(22), atol=1e-3)


def test_shuffled_labels_stay_within_their_subject():
    true, shuffled = (
        load_trials(tiny_config(f"data.shuffle_labels={on}").data) for on in ("false", "true")
    )
    assert 0.25 < np.mean(true.labels == shuffled.labels) < 0.75
    assert (shuffled.table.groupby(["subject", "label"]).size() == 6).all()


def test_the_datamodule_gives_each_window_once_and_augments_only_training():
    sliding = "data.sliding={length: 1, stride: 0.5}"
    module = EEGDataModule(tiny_config(sliding, "data.layout=mesh7x9", "train.augment.noise=1"))
    x, y = (np.concatenate(part) for part in zip(*module.test_dataloader(), strict=True))
    trials, test = module.trials, module.fold.test
    assert x.shape == (24 * 3, 7, 9, 160)
    np.testing.assert_array_equal(
        x[1, 3, 2], trials.signal[test[0], trials.channels.index("C3"), 80:240]
    )
    np.testing.assert_array_equal(y, trials.labels[test].repeat(3))
    noisy = np.concatenate([batch for batch, _ in module.train_dataloader()])
    assert len(noisy) == 24 * 3
    assert noisy.var() / x.var() == pytest.approx(2, rel=0.15)


def test_physionet_gives_the_known_trials(real_data):
    trials = load_trials(
        resolve("physionet-cnn1d", f"data.path={real_data}/physionet", "data.subjects=1-20").data
    )
    assert trials.signal.shape == (900, 64, 480)
    assert np.bincount(trials.labels).tolist() == [455, 445]
    assert (trials.dropped, len(trials.checksums)) == ([], 60)


def in_blocks(subject):
    events = tuple(Event(10.0 * i, CLASSES[i % 2], 10.0) for i in range(4))
    return replace(recording(subject), events=events)


def test_a_block_is_one_group_of_windows_and_untiled_it_is_pointed_out(load):
    trials = load(in_blocks(1), in_blocks(2), window=(0, 2), tile=True)
    assert trials.table.groupby("group").size().tolist() == [5] * 8
    assert trials.table["tiled"].all()
    assert trials.notes == []
    assert "data.tile=true" in load(in_blocks(1), window=(0, 2)).notes[0]
    assert "past the next cue" in load(in_blocks(1), window=(0, 11)).notes[0]


def test_unlabelled_windows_fill_each_recording_whatever_its_markers():
    data = tiny_config("data.band=null", "data.window=[0,2]").data
    windows = load_raw(data, labelled=False)
    first = windows.recordings()[0].signal
    count = first.shape[1] // 320
    assert (windows.classes, set(windows.table["label"])) == ((), {""})
    assert (windows.table["recording"] == 0).sum() == count
    np.testing.assert_array_equal(np.hstack(windows.signal[:count]), first[:, : count * 320])


def test_a_crop_keeps_the_times_and_the_whole_length(load):
    whole = in_blocks(1)
    trials = load(whole, window=(0, 2), tile=True, crop=(4, 15))
    assert trials.table["onset"].tolist() == [4, 6, 8, 10, 12]
    assert set(trials.table["recording_seconds"]) == {whole.duration}
    assert {item["reason"] for item in trials.dropped} == {"window outside data.crop"}
    np.testing.assert_array_equal(trials.signal[0], whole.signal[:, 640:960])


def test_a_name_that_only_resembles_a_site_is_not_that_site(load):
    bundled = replace(recording(2), details={"lookalikes": ["C3", "C4"]})
    with pytest.raises(EegdlError, match=r"both have C3, C4.*numbered by bundle"):
        load(recording(1), bundled)


@pytest.mark.parametrize("given", [None, {"D19": "C3", "B22": "C4"}])
def test_a_numbered_caps_c3_has_no_side_even_when_it_is_picked_alone(tmp_path, given):
    cap = mne.channels.make_standard_montage("biosemi128")
    places = cap.get_positions()["ch_pos"]
    assert places["C3"][0] > 0 < places["C4"][0]  # Both lie on the right.
    cues = [(1.0 + 2 * number, "ab"[number % 2]) for number in range(4)]
    path = write_raw(tmp_path / "a.edf", make_raw(microvolts(0, 12, 128), cap.ch_names, cues=cues))
    data = {"path": str(path), "events": {"a": "a", "b": "b"}, "window": [0, 1]}
    data |= {"channels": ["C3", "C4"], "channel_names": given}
    trials = load_trials(resolve({"data": data}).data)
    assert trials.channels == ("C3", "C4")
    if given:
        assert mirror_channels(trials.sites) == [1, 0]
    else:
        with pytest.raises(EegdlError, match="side of bundle C3, bundle C4 is unknown"):
            mirror_channels(trials.sites)


def test_what_many_recordings_leave_unused_is_said_once(load):
    ignored = tuple({"what": f"channel {name}", "reason": "no EEG"} for name in ("ECG", "TTL"))
    trials = load(*(replace(recording(number), ignored=ignored) for number in (1, 2, 3)))
    assert trials.notes == ["Not used: channel ECG, TTL in all 3 files (no EEG)."]


def test_a_recording_too_large_for_memory_is_named(monkeypatch, tmp_path):
    (tmp_path / "night.edf").touch()
    entry = Entry(lambda: np.empty(2**55), (tmp_path / "night.edf",))
    monkeypatch.setattr(simulated, "catalog", lambda data: Catalog((entry,), CLASSES))
    with pytest.raises(EegdlError, match=r"not enough memory for .*night\.edf"):
        load_raw(DataConfig(source="simulated"))
