"""A long recording, read in pieces, gives what the same recording gives as one array."""

import hashlib
import shutil
from dataclasses import replace

import eeglabio.raw
import mne
import numpy as np
import pytest
import scipy.io
import scipy.signal

from eegdl import EegdlError
from eegdl.configuration import resolve
from eegdl.data.readers import ReadOptions, read_recording
from eegdl.data.readers.formats import edf
from eegdl.data.recording import Recording
from eegdl.data.sources import files
from eegdl.data.trials import cache
from eegdl.data.trials.loading import load_raw, load_trials, load_unfiltered, stored
from eegdl.signal import blocks, pieces
from eegdl.signal.pieces import LazySignal
from eegdl.signal.resample import resampling_taps

NAMES = ["Fp1", "C3", "C4", "O1", "EOG"]


def make_raw(seed, sfreq=100.0, seconds=40):
    """Noise with a cue every two seconds, a BAD annotation and a flat second."""
    values = np.random.default_rng(seed).laplace(0, 1e-5, (len(NAMES), round(seconds * sfreq)))
    values[:, round(30.2 * sfreq) : round(31.2 * sfreq)] = 0
    raw = mne.io.RawArray(values, mne.create_info(NAMES, sfreq, "eeg"), verbose="error")
    onsets = np.arange(1, seconds - 2, 2.0)
    names = [*("ab"[number % 2] for number in range(len(onsets))), "BAD_move"]
    return raw.set_annotations(mne.Annotations([*onsets, 9.5], [*[2] * len(onsets), 0.2], names))


def save(raw, path):
    path.parent.mkdir(exist_ok=True)
    (raw.save if path.suffix == ".fif" else raw.export)(path, verbose="error")
    return path


def settings(folder, **more):
    keys = {"path": str(folder), "pattern": "{subject}_raw.fif", "window": [0.2, 1.2]}
    return resolve("files", {"data": keys | {"events": {"a": "a", "b": "b"}} | more}).data


@pytest.fixture(autouse=True)
def own_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("EEGDL_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def use_tiny_pieces(monkeypatch, tmp_path):
    def use():
        monkeypatch.setattr(pieces, "SHORT_VALUES", 0)
        monkeypatch.setattr(pieces, "PIECE_VALUES", 1013)
        monkeypatch.setattr(blocks, "BLOCK_VALUES", 3001)
        monkeypatch.setenv("EEGDL_CACHE", str(tmp_path / "other cache"))

    return use


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two recordings of unlike rates. One has a gap in all channels, and another in one."""
    folder = tmp_path_factory.mktemp("study")
    first = make_raw(0, 128.0328)
    first[:, 1750:1790] = first[3, 2950:2970] = np.nan
    save(first, folder / "1_raw.fif")
    save(make_raw(1), folder / "2_raw.fif")
    return folder


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "a.vhdr", "a.set", "a_raw.fif"])
def test_a_format_gives_the_same_recording_and_digest(name, tmp_path, use_tiny_pieces):
    path = save(make_raw(0), tmp_path / name)
    whole = read_recording(path)
    use_tiny_pieces()
    long = read_recording(path)
    assert isinstance(long.signal, LazySignal)
    np.testing.assert_array_equal(long.signal, whole.signal)
    np.testing.assert_array_equal(long.eog, whole.eog)
    assert (long.events, long.bad, long.notes) == (whole.events, whole.bad, whole.notes)
    assert len(long.bad) == 2
    assert long.digest == hashlib.sha256(whole.signal.tobytes()).hexdigest()[:16]


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
def test_the_samples_of_an_edf_are_mnes_to_the_last_bit(name, tmp_path, use_tiny_pieces):
    path = save(make_raw(0), tmp_path / name)
    use_tiny_pieces()
    expected = mne.io.read_raw(path, verbose="error").get_data() / 1e-6
    np.testing.assert_array_equal(edf.read(path, ReadOptions())[0].signal, expected)


def test_a_long_recording_is_known_by_either_of_its_digests(monkeypatch, use_tiny_pieces):
    values = np.random.default_rng(0).normal(size=(3, 5000)).astype(np.float32)
    of_all = hashlib.sha256(values.tobytes()).hexdigest()[:16]
    use_tiny_pieces()
    monkeypatch.setattr("eegdl.data.recording._MOST_DIGESTED_VALUES", 1000)
    whole = Recording(values, ("C3", "Cz", "C4"), 100.0)
    long = replace(whole, signal=LazySignal(values.shape, lambda rows, a, b: values[rows, a:b]))
    assert long.digest == whole.digest != replace(whole, signal=values[::-1]).digest
    assert long.digest_among(["0" * 16, of_all]) == of_all
    assert long.digest_among(["0" * 16]) == long.digest != of_all


@pytest.mark.parametrize("layout", ["fdt", "hdf5"])
def test_eeglab_samples_are_read_in_pieces_wherever_they_lie(layout, tmp_path, use_tiny_pieces):
    path, raw = tmp_path / "a.set", make_raw(0)
    whole = read_recording(save(raw, path))
    if layout == "fdt":
        fields = {k: v for k, v in scipy.io.loadmat(path).items() if not k.startswith("__")}
        fields["data"].T.astype("<f4").tofile(tmp_path / "a.fdt")
        scipy.io.savemat(path, fields | {"data": "a.fdt"})
    else:
        eeglabio.raw.export_set(str(path), raw.get_data(), 100.0, NAMES, fmt="v7.3")
    use_tiny_pieces()
    long = read_recording(path)
    assert isinstance(long.signal, LazySignal)
    np.testing.assert_array_equal(long.signal, whole.signal)


@pytest.mark.parametrize(
    "more",
    [
        {"band": [4, 30], "align": "online"},
        {"resample": 64, "channels": ["C4", "C3"], "align": "run"},
        {"resample": 250, "crop": [5, 36], "tile": True, "reject": {"sd": 2.5}},
    ],
)
def test_trials_do_not_depend_on_the_pieces_or_the_cores(study, more, use_tiny_pieces, monkeypatch):
    data = settings(study, **more)
    monkeypatch.setattr(blocks, "_MOST_THREADS", 1)
    raw, whole = load_raw(data), load_trials(data)
    expected = raw.signal[:], raw.eog[:], whole.signal[:]
    monkeypatch.setattr(blocks, "_thread_count", lambda: 3)
    use_tiny_pieces()
    raw, trials = load_raw(data), load_trials(data)
    assert trials.table.equals(whole.table)
    assert (trials.dropped, trials.notes) == (whole.dropped, whole.notes)
    assert trials.recording_digests == [read_recording(f).digest for f in sorted(study.iterdir())]
    np.testing.assert_array_equal(raw.signal, expected[0])
    np.testing.assert_array_equal(raw.eog, expected[1])
    np.testing.assert_allclose(stored(trials).signal, expected[2], atol=1e-4)


def test_a_gap_in_a_channel_that_is_not_chosen_costs_no_trial(study):
    every, chosen = (load_raw(settings(study, resample=64, channels=c)) for c in (None, "C3"))
    assert len(chosen) == len(every) + 1


@pytest.mark.parametrize(("up", "down"), [(2, 5), (3, 1), (25, 32)])
def test_resampling_in_pieces_is_scipys_of_the_whole(up, down, use_tiny_pieces):
    values = np.random.default_rng(0).normal(500, 10, (2, 4001)).astype(np.float32)
    taps = resampling_taps(up, down) / up
    expected = scipy.signal.resample_poly(values.astype(float), up, down, 1, taps, padtype="edge")
    use_tiny_pieces()
    long = LazySignal(values.shape, lambda rows, start, stop: values[rows, start:stop])
    found = Recording(long, ("C3", "C4"), 10.0 * down).resampled(10.0 * up)
    np.testing.assert_array_equal(found.signal, expected.astype(np.float32))


def test_other_windows_channels_and_filters_read_no_file_and_copy_no_signal(study, monkeypatch):
    data = settings(study, channels="sensorimotor", band=[4, 30])
    trials = load_trials(data)
    monkeypatch.setattr(files, "read_recordings", None)
    load_trials(data.replace(band=(8, 30), reference="average")).signal[:]
    lead = load_unfiltered(data, (-1, 2))
    second = read_recording(study / "2_raw.fif")
    first_of_second = np.flatnonzero(lead.table["subject"] == "2")[0]
    np.testing.assert_array_equal(lead.signal[first_of_second], second.signal[:, :300])
    np.testing.assert_array_equal(lead.recordings()[1].signal, second.signal)
    sizes = [file.stat().st_size for file in trials.folder.parents[1].rglob("*") if file.is_file()]
    assert sum(sizes) < 1.2 * sum(file.stat().st_size for file in study.iterdir())


def test_cutting_asks_for_no_more_than_a_few_pieces_at_once(study, use_tiny_pieces, monkeypatch):
    use_tiny_pieces()
    recording = read_recording(study / "2_raw.fif")
    monkeypatch.setattr(files, "read_recordings", lambda *_: [recording])
    monkeypatch.setattr("eegdl.data.recording._MOST_DIGESTED_VALUES", 0)
    sizes, read = [], LazySignal._stretch
    monkeypatch.setattr(
        LazySignal, "_stretch", lambda *a: sizes.append((values := read(*a)).size) or values
    )
    list(load_trials(settings(study, subjects=2, resample=80, crop=[2, 38], reject=True)).signal)
    assert max(sizes) < 3 * pieces.PIECE_VALUES  # One channel of a recording is more.


def test_a_study_that_will_not_fit_the_disk_is_refused_before_any_of_it_is_written(
    study, monkeypatch
):
    room = 1.2 * (study / "1_raw.fif").stat().st_size  # Enough for the first recording alone.
    usage = shutil.disk_usage(study)._replace(free=room)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    monkeypatch.setattr("eegdl.data.trials.store.write_signal", None)
    with pytest.raises(EegdlError, match=r"needs about .* GB more for the recordings.*EEGDL_CACHE"):
        load_raw(settings(study))


def test_long_work_says_how_far_it_is(study, monkeypatch, capsys):
    monkeypatch.setattr(cache, "_PROGRESS_SECONDS", 0)
    load_raw(settings(study))
    assert "Reading the recordings: 56 % done" in capsys.readouterr().err


def test_a_file_that_is_cut_short_while_it_is_in_use_is_named(tmp_path, use_tiny_pieces):
    use_tiny_pieces()
    recording = read_recording(path := save(make_raw(0), tmp_path / "night.edf"))
    path.write_bytes(path.read_bytes()[:20_000])
    with pytest.raises(EegdlError, match=r"night\.edf cannot be read at \d+ s"):
        np.asarray(recording.signal)


@pytest.mark.parametrize(
    "key",
    [3, -1, np.s_[2:9:3], [5, 0, 5], np.s_[..., 1:3], np.s_[[4, 1], :, 2], np.s_[1, [0, 1]], []],
)
def test_lazy_trials_are_indexed_as_an_array_is(key, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 20)
    values = np.arange(80, dtype=np.float32).reshape(10, 2, 4)
    lazy = blocks.LazyTrials(values.shape, values.__getitem__)
    np.testing.assert_array_equal(lazy[key], values[key], strict=True)


def test_a_subset_has_its_own_rows_and_key(study):
    trials = load_trials(settings(study, align="run"))
    part = trials.subset(rows := np.array([20, 3]))
    np.testing.assert_array_equal(stored(part).signal, stored(trials).signal[rows])
    np.testing.assert_array_equal(part.matrices(np.arange(2)), trials.matrices(rows))
    assert part.table["subject"].tolist() == ["2", "1"]
    assert replace(trials, key="").subset(rows).key == ""
