import shutil
from collections import Counter

import mne
import numpy as np
import pytest
from scipy.io import loadmat

from eegdl.data.sources import bciiv2a, bciiv2b
from eegdl.data.sources.bciiv_forms import FLAGGED, gdf_cues
from eegdl.data.sources.moabb_access import private_mne_settings
from eegdl.errors import EegdlError
from eegdl.schema import DataConfig
from support import graz
from support.catalogs import cut_entries
from support.mirror import online

CLASSES = ["left_hand", "right_hand", "feet", "tongue"]
SOURCES = {"2a": bciiv2a, "2b": bciiv2b}


@pytest.fixture(scope="module")
def held(tmp_path_factory):
    """Subject 4 of both datasets in both forms. Its A04T has one EOG block, and A04E three."""
    root, rng = tmp_path_factory.mktemp("graz"), np.random.default_rng(0)
    for session, n_eog in [("T", 1), ("E", 3)]:
        runs = [graz.planted_run(rng, 25, [], 2) for _ in range(n_eog)]
        runs += [graz.planted_run(rng, 25, rng.permutation(4) + 1, 2, [i]) for i in range(6)]
        graz.write_bnci(
            root / f"bnci/001-2014/A04{session}.mat",
            runs,
            ["left hand", "right hand", "feet", "tongue"],
        )
        write_competition(root / "gdf", f"A04{session}", runs, graz.NAMES_2A)
    sessions = {
        name: graz.planted_run(rng, 6, rng.permutation(6) % 2 + 1, 3, [i])
        for i, name in enumerate(["01T", "02T", "03T", "04E", "05E"])
    }
    for name, run in sessions.items():
        write_competition(root / "gdf", f"B04{name}", [run], graz.NAMES_2B)
    for kind in "TE":
        runs = [run for name, run in sessions.items() if name.endswith(kind)]
        graz.write_bnci(root / f"bnci/004-2014/B04{kind}.mat", runs, ["left hand", "right hand"])
    return root


def write_competition(folder, stem, runs, names):
    graz.write_gdf(folder / "signals" / f"{stem}.gdf", runs, names, hide_classes=stem[-1] == "E")
    labels = np.concatenate([run.labels for run in runs])
    graz.write_labels(folder / "true_labels" / f"{stem}.mat", labels)


@pytest.fixture
def mirror(monkeypatch, held):
    """MOABB's own downloader, pointed at a loopback copy of the BNCI files."""
    with online(monkeypatch) as server:
        with private_mne_settings(held):
            from moabb.datasets.bnci import base, bnci_2014

        def redirected(url, *rest):
            return base.data_path(url.replace(base.BNCI_URL, f"{server.url}/"), *rest)

        monkeypatch.setattr(bnci_2014, "data_path", redirected)
        for path in (held / "bnci").glob("*/*.mat"):
            server.files[f"{path.parent.name}/{path.name}"] = path.read_bytes()
        yield server


def load(name, path, **settings):
    data = DataConfig(**{"source": f"bciiv{name}", "path": str(path), "subjects": 4} | settings)
    return cut_entries(SOURCES[name].catalog(data).entries, data)


def assert_planted(signal, rows):
    """Each trial starts on the very sample that holds its class's spike."""
    spikes = [15 * (CLASSES.index(row.label) + 1) for row in rows]
    np.testing.assert_allclose(signal[:, 0, 0], spikes, atol=0.01)


@pytest.mark.parametrize(
    ("name", "shape", "flagged"), [("2a", (40, 22, 750), 8), ("2b", (25, 3, 750), 5)]
)
def test_both_forms_give_the_same_planted_trials(held, name, shape, flagged):
    signal, rows, dropped = load(name, held / "bnci")
    from_gdf = load(name, held / "gdf")
    assert signal.shape == shape
    assert_planted(signal, rows)
    np.testing.assert_allclose(from_gdf[0], signal, atol=1e-5)
    assert from_gdf[1:] == (rows, dropped)
    assert dropped == [FLAGGED] * flagged


@pytest.mark.parametrize(("name", "dataset"), [("2a", "BNCI2014_001"), ("2b", "BNCI2014_004")])
def test_the_bnci_form_equals_what_moabb_loads(held, mirror, tmp_path, name, dataset):
    signal, rows, _ = load(name, held / "bnci", keep_flagged=True)
    with private_mne_settings(tmp_path):
        from moabb import datasets

        sessions = getattr(datasets, dataset)().get_data([4])[4]
    raws = [raw.pick("eeg") for runs in sessions.values() for raw in runs.values()]
    cues = [
        (raw, round(cue["onset"] * 250), cue["description"])
        for raw in raws
        for cue in raw.annotations
    ]
    theirs = np.stack([raw.get_data(start=at, stop=at + 750) * 1e6 for raw, at, _ in cues])
    np.testing.assert_array_equal(signal, theirs.astype(np.float32))
    assert [(round(row.onset * 250), row.label) for row in rows] == [cue[1:] for cue in cues]
    assert tuple(raws[0].ch_names) == SOURCES[name].PROTOCOL.channels


def test_runs_are_numbered_past_the_eog_blocks_and_eog_stays_apart(held):
    catalog = bciiv2a.catalog(DataConfig(path=str(held / "gdf"), subjects=4))
    found = [recording for entry in catalog.entries for recording in entry.read()]
    assert [(r.session, r.run) for r in found] == [(s, str(n)) for s in "TE" for n in range(1, 7)]
    assert {(len(r.signal), len(r.eog)) for r in found} == {(22, 3)}
    assert min(r.signal.min() for r in found) > -99


@pytest.mark.parametrize("mark_gap_start", [True, False])
@pytest.mark.parametrize("unit", [4275, 0])
def test_the_gap_is_cut_out_on_either_side_of_its_mark(tmp_path, mark_gap_start, unit):
    runs = [graz.planted_run(np.random.default_rng(i), 25, [1, 2], 2) for i in range(2)]
    graz.write_gdf(
        tmp_path / "A04T.gdf", runs, graz.NAMES_2A, mark_gap_start=mark_gap_start, unit=unit
    )
    (entry,) = bciiv2a.catalog(DataConfig(path=str(tmp_path), subjects=4, sessions="T")).entries
    for recording, run in zip(entry.read(), runs, strict=True):
        np.testing.assert_allclose(recording.signal, run.microvolts[:22], atol=1e-5)


def test_a_window_over_a_gap_of_2b_is_dropped(tmp_path):
    runs = [graz.planted_run(np.random.default_rng(i), 6, [1, 2], 3) for i in range(2)]
    graz.write_gdf(tmp_path / "B0401T.gdf", runs, graz.NAMES_2B)
    _, rows, dropped = load("2b", tmp_path, sessions="01T", window=[-4.3, 0])
    assert len(rows) == 2
    assert "gap or missing samples in the window" in dropped


def test_forms_mix_and_label_files_are_told_from_data_by_content(held, tmp_path):
    shutil.copytree(held / "gdf/true_labels", tmp_path, dirs_exist_ok=True)
    shutil.copy(held / "gdf/signals/A04E.gdf", tmp_path)
    (tmp_path / "deep").mkdir()
    shutil.copy(held / "bnci/001-2014/A04T.mat", tmp_path / "deep")
    assert load("2a", tmp_path)[1] == load("2a", held / "bnci")[1]


@pytest.mark.parametrize("form", ["bnci", "gdf"])
def test_sessions_and_classes_select(held, form):
    _, rows, _ = load("2b", held / form, sessions=["03T", "04E"])
    assert Counter(row.session for row in rows) == {"03T": 5, "04E": 5}
    _, rows, _ = load(
        "2a", held / form, sessions="E", classes=["tongue", "feet"], keep_flagged=True
    )
    assert Counter((row.session, row.label) for row in rows) == {
        ("E", "tongue"): 6,
        ("E", "feet"): 6,
    }


def test_missing_or_wrong_labels_are_refused(held, tmp_path):
    for stem in ("A04T", "A04E"):
        shutil.copy(held / f"gdf/signals/{stem}.gdf", tmp_path)
    with pytest.raises(EegdlError, match=r"label file A04E\.mat"):
        load("2a", tmp_path)
    assert_planted(*load("2a", tmp_path, sessions="T")[:2])
    for labels, message in [
        ([1] * 23, "23 labels.*24 cues"),
        ([1] * 24, "contradict"),
        ([0] * 24, "1 to 4"),
    ]:
        graz.write_labels(tmp_path / "A04T.mat", labels)
        with pytest.raises(EegdlError, match=message):
            load("2a", tmp_path, sessions="T")


@pytest.mark.parametrize("kept", [0.0, 0.001, 0.5, 0.9999])
@pytest.mark.parametrize("name", ["gdf/signals/A04T.gdf", "bnci/001-2014/A04T.mat"])
def test_a_truncated_file_is_named(held, tmp_path, name, kept):
    whole = (held / name).read_bytes()
    (tmp_path / name[-8:]).write_bytes(whole[: int(len(whole) * kept)])
    with pytest.raises(EegdlError, match=rf"{name[-8:]}.*truncated"):
        load("2a", tmp_path, sessions="T")


def test_another_rate_or_montage_is_refused(tmp_path):
    run = graz.planted_run(np.random.default_rng(0), 6, [1, 2], 3)
    graz.write_gdf(tmp_path / "B0401T.gdf", [run], graz.NAMES_2B, sfreq=256)
    graz.write_bnci(tmp_path / "A04T.mat", [run], CLASSES)
    with pytest.raises(EegdlError, match="sampling rate of 256 Hz"):
        load("2b", tmp_path, sessions="01T")
    with pytest.raises(EegdlError, match="has 6 channels"):
        load("2a", tmp_path, sessions="T")


def test_moabb_downloads_what_is_in_neither_form(held, mirror, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    for _ in range(2):
        assert load("2b", tmp_path / "data")[1] == load("2b", held / "bnci")[1]
    assert mirror.requests == ["004-2014/B04T.mat", "004-2014/B04E.mat"]
    assert not (tmp_path / ".mne").exists()
    assert capsys.readouterr().out == ""
    with pytest.raises(EegdlError, match=r"404.*Needed: B05T\.mat or B0501T\.gdf"):
        load("2b", tmp_path / "data", subjects="4-5")


def test_offline_names_both_forms(held, mirror, monkeypatch):
    monkeypatch.setenv("EEGDL_OFFLINE", "1")
    with pytest.raises(
        EegdlError, match=r"Needed: A05T\.mat or A05T\.gdf, A05E\.mat or A05E\.gdf\."
    ):
        load("2a", held, subjects="4-5")
    assert mirror.requests == []


def test_a_loose_file_finds_its_labels(held):
    data = DataConfig()
    signal, rows, _ = cut_entries([bciiv2a.entry(held / "gdf/signals/A04E.gdf", data)], data)
    assert len(rows) == 20
    assert_planted(signal, rows)
    assert bciiv2a.entry(held / "gdf/signals/B0401T.gdf", data) is None
    with pytest.raises(EegdlError, match="labels and no signal"):
        bciiv2a.entry(held / "gdf/true_labels/A04E.mat", data)


def test_the_real_graz_samples_cues(real_data):
    raw = mne.io.read_raw_gdf(real_data / "formats/biosig_graz_sample.gdf", verbose="error")
    onsets, codes = raw.annotations.onset, np.array(list(raw.annotations.description))
    starts = onsets[codes == "768"]
    cues = gdf_cues(np.append(onsets, starts[7]), np.append(codes, "1023"), bciiv2b.PROTOCOL)
    assert Counter(cue.name for cue in cues) == {"left_hand": 20, "right_hand": 20}
    np.testing.assert_allclose([cue.onset for cue in cues], starts + 3, atol=0.01)
    assert [i for i, cue in enumerate(cues) if cue.rejected] == [7]


@pytest.mark.parametrize("stem", ["A01E", "A04E"])
def test_the_real_label_files_label_a_whole_session(real_data, tmp_path, stem):
    official = real_data / "bciiv2a-labels" / f"{stem}.mat"
    labels, rng = loadmat(official)["classlabel"].reshape(6, 48), np.random.default_rng(0)
    runs = [graz.planted_run(rng, 25, row, 2, trial_seconds=1) for row in labels]
    graz.write_gdf(tmp_path / f"{stem}.gdf", runs, graz.NAMES_2A, hide_classes=True)
    (tmp_path / official.name).symlink_to(official)
    signal, rows, _ = load("2a", tmp_path, subjects=stem[2], sessions="E", window=[0, 0.1])
    assert_planted(signal, rows)
    assert Counter((row.run, row.label) for row in rows) == {
        (str(run), name): 12 for run in range(1, 7) for name in CLASSES
    }
