import json
import os
import urllib.request

import mne
import numpy as np
import pytest

import eegdl
from eegdl.configuration import resolve
from eegdl.data.sources import moabb as source
from eegdl.data.sources.moabb_access import private_mne_settings, subject_files
from eegdl.data.sources.registry import cue_delay
from eegdl.errors import EegdlError
from eegdl.schema import DataConfig
from support.catalogs import cut_entries
from support.mirror import online

SMALL = {"n_subjects": 2, "n_events": 6, "duration": 30, "seed": 1}


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """A home folder whose MNE configuration no test may change."""
    stored = tmp_path / ".mne" / "mne-python.json"
    stored.parent.mkdir()
    stored.write_text(json.dumps({"MNE_DATA": str(tmp_path / "usual")}))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    monkeypatch.delenv("MNE_DATA", raising=False)
    before = stored.read_bytes()
    yield tmp_path
    assert stored.read_bytes() == before
    assert "MNE_DATA" not in os.environ


@pytest.fixture
def mirror(home, monkeypatch):
    """A dataset ``Spikes`` on a loopback host: a spike at each marker, and a baseline before it."""
    with private_mne_settings(home):
        from moabb.datasets import download, utils
        from moabb.datasets.base import BaseDataset

    class Spikes(BaseDataset):
        def __init__(self, direct=False):
            super().__init__([1, 2], 1, {"Target": 1, "0.0": 2}, "Spikes", [-0.2, 0.8], "p300")
            self.direct, self.suffix = direct, "bin"

        def data_path(self, subject, suffix, path=None):
            mne.set_config("MNE_DATASETS_EEGBCI_PATH", "changed")
            if self.direct:
                urllib.request.urlopen(f"{server.url}/index").close()
            return [download.data_dl(f"{server.url}/s{subject}.{suffix}", "SPIKES")]

        def _get_single_subject_data(self, subject):
            signal = np.fromfile(self.data_path(subject, "bin")[0]).reshape(3, -1)
            info = mne.create_info(["EEG CZ", "T3", "VEOG"], 100.0, ["eeg", "eeg", "eog"])
            raw = mne.io.RawArray(signal, info, first_samp=700).set_meas_date(0)
            marks = mne.Annotations(
                [0.1, 2, 4, 4.2], [0, 0, 0, 0.1], ["Target", "0.0", "Target", "BAD_x"]
            )
            return {"0train": {"0": raw.set_annotations(marks)}}

    monkeypatch.setitem(utils.dataset_dict, "Spikes", Spikes)
    signal = np.random.default_rng(0).normal(0, 1e-5, (3, 600))
    signal[0, [10, 200, 400]] = 77e-6
    with online(monkeypatch) as server:
        server.files = {"s1.bin": signal.tobytes(), "s2.bin": signal[:, ::-1].tobytes()}
        yield server


def config(dataset, **settings):
    return DataConfig(source="moabb", dataset=dataset, **settings)


@pytest.mark.parametrize("markers", [{}, {"stim": False, "annotations": True}])
def test_trials_equal_those_of_moabbs_paradigm(home, markers):
    arguments = SMALL | markers
    data = config("fakedataset", dataset_args=arguments, subjects=2, window=[0, 2])
    signal, rows, _ = cut_entries(source.catalog(data).entries, data)
    with private_mne_settings(home):
        from moabb.datasets import FakeDataset
        from moabb.paradigms import MotorImagery

        dataset = FakeDataset(**arguments)
        _, labels, table = MotorImagery(n_classes=3).get_data(dataset, [2])
        sessions = dataset.get_data([2])[2]
    theirs = [
        raw.get_data("eeg", start=(at := round(cue["onset"] * 128)), stop=at + 256)
        for runs in sessions.values()
        for raw in runs.values()
        for cue in raw.annotations
    ]
    np.testing.assert_allclose(signal, np.stack(theirs) * 1e6, rtol=1e-6)
    assert [row.label for row in rows] == list(labels)
    assert [list(row[:3]) for row in rows] == table[["subject", "session", "run"]].astype(
        str
    ).values.tolist()


def test_time_counts_from_the_stimulus_and_bad_trials_are_counted(home, mirror, capsys):
    data = config("Spikes", subjects=1, window=[0, 0.5])
    (entry,) = source.catalog(data).entries
    signal, rows, dropped = cut_entries([entry], data)
    assert [(row.onset, row.label) for row in rows] == [(0.1, "Target"), (2.0, "0.0")]
    np.testing.assert_allclose(signal[:, 0, 0], 77)
    assert len(dropped) == 1
    assert [(r.channels, r.eog_channels) for r in entry.read()] == [(("Cz", "T7"), ("VEOG",))]
    assert entry.files == (home / "usual/MNE-spikes-data/s1.bin",)
    assert mirror.requests == ["s1.bin"]
    assert capsys.readouterr().out == ""


def test_offline_uses_what_is_there_and_names_the_rest(home, mirror, monkeypatch):
    here = config("Spikes", path=str(home / "mine"), subjects=1, window=[0, 0.5])
    source.catalog(here)
    monkeypatch.setenv("EEGDL_OFFLINE", "1")
    assert len(cut_entries(source.catalog(here).entries, here)[1]) == 2
    with pytest.raises(EegdlError, match=r"subject 2: .*s2\.bin saved as .*mine.MNE-spikes-data"):
        source.catalog(here.replace(subjects=None))
    with pytest.raises(EegdlError, match=r"EEGDL_OFFLINE.*data from 127\.0\.0\.1"):
        source.catalog(here.replace(dataset_args={"direct": True}))
    assert mirror.requests == ["s1.bin"]


@pytest.mark.parametrize(
    ("name", "window"),
    [("BNCI2014-001", [0, 4]), ("bnci2014_004", [0, 4.5]), ("Spikes", [-0.2, 0.8])],
)
def test_the_default_window_is_the_datasets(mirror, name, window):
    assert source.defaults(config(name)) == {"data": {"window": window}}


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        (None, {}, "needs data.dataset"),
        ("Weibo2041", {}, "Did you mean 'Weibo2014'"),
        ("Spikes", {"dataset_args": {"speed": 1}}, "dataset_args.*speed"),
        ("Spikes", {"subjects": 3}, "no subject 3.*1-2"),
        ("Spikes", {"classes": ["target", "0.0"]}, "Did you mean 'Target'"),
        ("FakeDataset", {"dataset_args": {"event_list": ["only"]}}, "nothing to classify"),
    ],
)
def test_a_mistake_is_refused_before_any_download(mirror, name, settings, message):
    with pytest.raises(EegdlError, match=message):
        source.catalog(config(name, **settings))
    assert mirror.requests == []


FLICKERS = ["7.50", "13", "17", "rest"]


@pytest.mark.parametrize(
    ("kind", "events", "classes", "paradigm", "frequencies", "models"),
    [
        ("p300", ["Target", "NonTarget"], None, "evoked", None, {"evoked_vote", "evoked_lda"}),
        ("ssvep", FLICKERS, None, "ssvep", {"7.50": 7.5, "13": 13, "17": 17}, {"ssvep_lr"}),
        (
            "ssvep",
            FLICKERS,
            ["17", "7.50"],
            "ssvep",
            {"17": 17, "7.50": 7.5},
            {"ssvep_lr", "fbcca", "cca"},
        ),
    ],
)
def test_a_dataset_brings_its_paradigm_to_auto(
    home, kind, events, classes, paradigm, frequencies, models
):
    arguments = SMALL | {"paradigm": kind, "event_list": events, "n_events": 8, "n_sessions": 1}
    data = {"source": "moabb", "dataset": "FakeDataset", "dataset_args": arguments}
    settings = {
        "data": data | {"classes": classes},
        "model": {"name": "auto"},
        "split": {"scheme": "leave_one_subject_out"},
    }
    results = eegdl.train(settings, out=home / "run", jobs=1)
    tried = results["folds"][0]["details"]["search"]["candidates"]
    assert (results["paradigm"], results["classes"]) == (paradigm, classes or events)
    assert {item["options"]["model.name"] for item in tried} == models
    assert not any("failed" in item for item in tried)
    stored = resolve(home / "run" / "config.yaml").data
    assert (stored.frequencies, stored.window) == (frequencies, (0, 3))


def test_classes_that_share_one_flicker_get_no_model_of_frequencies():
    arguments = {"paradigm": "ssvep", "event_list": ["north", "south"]}
    data = {"source": "moabb", "dataset": "FakeDataset", "dataset_args": arguments}
    config = resolve({"data": data, "model": {"name": "auto"}})
    assert (config.data.paradigm, config.data.frequencies) == ("state", None)


@pytest.mark.parametrize(("name", "delay"), [("Kalunga2016", 2), ("BNCI2014_001", 0)])
def test_time_zero_is_known_to_follow_a_stimulus(name, delay):
    assert cue_delay(DataConfig(source="moabb", dataset=name)) == delay


def test_a_class_keeps_its_last_zero():
    arguments = {"data": {"dataset_args": {"paradigm": "ssvep", "event_list": FLICKERS}}}
    data = resolve(
        "moabb-eegnet", arguments, "data.dataset=FakeDataset", "data.classes=7.50,13"
    ).data
    assert source.class_names(data) == ("7.50", "13")
    assert data.frequencies == {"7.50": 7.5, "13": 13}


def test_moabb_does_not_hash_a_file_that_is_there(mirror, monkeypatch):
    data = config("Spikes", subjects=1, window=[0, 0.5])
    (entry,) = source.catalog(data).entries
    opened, real = [], open
    monkeypatch.setattr("builtins.open", lambda *a, **k: opened.append(str(a[0])) or real(*a, **k))
    assert source.catalog(data).entries[0].files == entry.files
    assert str(entry.files[0]) not in opened


def test_the_mirror_stands_in_for_a_host_that_sends_something_else(home, mirror, monkeypatch):
    from moabb.datasets.download import DatasetDownloadError

    class Broken:
        code, nemar_id, is_mirrored = "Broken", "nm000001", False

        def sourcedata_path(self, subject):
            self.is_mirrored = True

        def data_path(self, subject):
            if not self.is_mirrored:
                raise DatasetDownloadError("a web page")
            return home / "s1.mat"

    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "auto")
    with private_mne_settings(home):
        assert subject_files(Broken(), 1) == [home / "s1.mat"]
