import json
import sys

import mne
import numpy as np
import pytest

import eegdl
from eegdl.data.readers import NotARecordingError, ReadOptions, read_recordings
from eegdl.data.trials.loading import load_raw
from eegdl.errors import EegdlError
from eegdl.runs.folder import RunFolder
from eegdl.schema import DataConfig
from support.own_files import CUES, NAMES, cues_of, make_raw, microvolts

READER = """
import json
import numpy as np

def read(path):
    stored = json.loads(path.read_text())
    signal = GAIN * np.array(stored["trials"])
    return {"X": signal, "y": stored["hands"], "sfreq": 64, "channels": ["C3", "Cz", "C4"]}

GAIN = 1
"""


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """Three people's JSON files, in which C3 is larger for the left hand, and their reader."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "lab_reader.py").write_text(READER)
    (tmp_path / "study").mkdir()
    for person in range(3):
        trials = np.random.default_rng(person).normal(0, 10, (12, 3, 64))
        trials[::2, 0] *= 4
        stored = {"trials": trials.round(1).tolist(), "hands": ["left", "right"] * 6}
        (tmp_path / "study" / f"sub-{person}.json").write_text(json.dumps(stored))
    yield {
        "source": "files",
        "path": "study",
        "pattern": "sub-{subject}.json",
        "reader": "lab_reader:read",
    }
    sys.modules.pop("lab_reader", None)


_returned = []


def prepared(path):
    return _returned.pop()()


def read_with(function, tmp_path):
    (tmp_path / "a.any").write_text("x")
    _returned.append(function)
    return read_recordings(tmp_path / "a.any", ReadOptions(reader=f"{__name__}:prepared"))


def test_a_reader_may_return_mne_objects_or_arrays(tmp_path):
    onsets = [[round(128 * onset), 1 + (name == "right")] for onset, name in CUES]
    arrays = {"data": microvolts(), "fs": 128, "channels": NAMES, "events": onsets}
    first, second = read_with(lambda: [make_raw(), arrays], tmp_path)
    assert (cues_of(first), second.run, len(second.events)) == (CUES, "2", 4)
    np.testing.assert_allclose(first.signal, second.signal, atol=1e-4)
    epochs = mne.Epochs(make_raw(), tmin=0, tmax=1, baseline=None, verbose="error")
    found = read_with(lambda: {"anna": epochs, "ben": make_raw()}, tmp_path)
    assert [(r.subject, len(r.events)) for r in found] == [("anna", 4), ("ben", 4)]


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda: None, NotARecordingError, "no recording"),
        (lambda: microvolts(), EegdlError, "ndarray with no signal X. It must return"),
        (lambda: {}["rate"], EegdlError, r"a\.any in .*, line \d+, with KeyError"),
    ],
)
def test_a_readers_mistakes_are_named(tmp_path, function, error, message):
    with pytest.raises(error, match=message):
        read_with(function, tmp_path)


def test_an_unknown_format_points_to_the_reader(tmp_path):
    for name in ("a.json", "a.h5"):
        (tmp_path / name).write_text("x")
        with pytest.raises(EegdlError, match=r"data\.reader"):
            read_recordings(tmp_path / name)


def test_the_cache_notices_a_change_to_the_readers_code(lab, tmp_path):
    data = DataConfig(**lab, window=(0, 1))
    before = np.array(load_raw(data).signal)
    (tmp_path / "lab_reader.py").write_text(READER.replace("GAIN = 1", "GAIN = 2.0"))
    del sys.modules["lab_reader"]
    np.testing.assert_allclose(np.asarray(load_raw(data).signal), 2 * before, rtol=1e-6)


def test_a_stored_run_imports_its_reader_only_if_it_is_trusted(lab, tmp_path, monkeypatch):
    split = {"scheme": "leave_one_subject_out"}
    settings = {"data": lab, "model": {"name": "csp_lda"}, "split": split}
    run = tmp_path / "run"
    assert eegdl.train(settings, out=run, jobs=1)["score"]["value"] > 0.9
    model, file = tmp_path / "model.onnx", tmp_path / "study" / "sub-0.json"
    eegdl.export(run, out=model, trust=True)
    del sys.modules["lab_reader"]  # As in another process.
    monkeypatch.setattr("eegdl.own.trust._permitted", set())
    for use in (
        eegdl.audit,
        lambda _: RunFolder.open(run).trials(),
        lambda _: eegdl.predict(model, file),
    ):
        with pytest.raises(EegdlError, match="--trust"):
            use(run)
    assert "lab_reader" not in sys.modules
    predictions = eegdl.predict(model, file, trust=True)["predictions"]
    assert [row["predicted"] for row in predictions] == ["left", "right"] * 6
