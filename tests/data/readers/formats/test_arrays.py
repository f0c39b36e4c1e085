import io
import zipfile

import numpy as np
import pytest
import scipy.io

from eegdl.data.readers import read_recording, read_recordings
from eegdl.errors import EegdlError
from support.own_files import NAMES, cues_of

X = np.random.default_rng(0).normal(0, 10, (4, 3, 50))
GOOD = {"X": X, "y": [1, 2, 1, 2], "sfreq": 100, "channels": NAMES}


def save(path, arrays):
    if path.suffix == ".npz":
        np.savez(path, **arrays)
    else:
        scipy.io.savemat(path, arrays)
    return path


@pytest.mark.parametrize(
    ("name", "arrays"),
    [
        ("a.npz", GOOD),
        (
            "a.npz",
            {"data": X * 1e-6, "Labels": [1.0, 2.0, 1.0, 2.0], "fs": [100], "ch_names": NAMES},
        ),
        ("a.npz", GOOD | {"X": X.transpose(0, 2, 1), "notes": np.array([{}], object)}),
        ("a.mat", GOOD),
        ("a.mat", {"eeg": GOOD | {"X": X.transpose(1, 2, 0), "channels": np.array(NAMES, object)}}),
    ],
)
def test_names_and_axis_orders_read_alike(tmp_path, name, arrays):
    recording = read_recording(save(tmp_path / name, arrays))
    np.testing.assert_allclose(recording.signal, np.hstack(X), rtol=1e-6)
    assert cues_of(recording) == [(0, "1"), (0.5, "2"), (1, "1"), (1.5, "2")]
    assert (recording.channels, recording.breaks) == (tuple(NAMES), (50, 100, 150))


def test_subjects_class_names_and_tmin(tmp_path):
    extra = {"subjects": ["01", "2", "2", "1"], "classes": ["left", "right"], "tmin": -0.1}
    first, second = read_recordings(save(tmp_path / "a.npz", GOOD | extra))
    assert (first.subject, second.subject) == ("1", "2")
    assert cues_of(second) == [(0.1, "right"), (0.6, "left")]
    np.testing.assert_allclose(first.signal, np.hstack(X[[0, 3]]), rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": np.array(list("abab"), object)}, "pickled"),
        ({"y": [1, 2]}, "2 labels, but X has shape"),
        ({"y": np.eye(4)}, "one-hot"),
        ({"X": X[0]}, r"\(trial, channel, time\)"),
        ({"channels": ["C3"]}, "1 channel names for 3"),
        ({"subjects": [1, 2]}, "one for each"),
        ({"sfreq": -5}, "sampling rate"),
        ({"unit": "T"}, "unit must be"),
        ({"classes": ["a", "b", "c"]}, "unclear which"),
        ({"format_version": 99}, "Upgrade"),
    ],
)
def test_mistakes_are_named(tmp_path, change, message):
    with pytest.raises(EegdlError, match=message):
        read_recording(save(tmp_path / "a.npz", GOOD | change))


def test_a_header_that_claims_terabytes_is_refused(tmp_path):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 1000, 1000)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("X.npy", header.getvalue())
    with pytest.raises(EegdlError, match="promises 8,000,000,000,000 bytes"):
        read_recording(tmp_path / "a.npz")
