import pytest

import eegdl
from eegdl.errors import EegdlError
from support.own_files import make_raw, microvolts, write_raw

CUES = [(1.0 + 2 * trial, "ab"[trial % 2]) for trial in range(20)]


def recorded(path, names, seed=0):
    return write_raw(path, make_raw(microvolts(seed, 42, len(names)), names, cues=CUES))


def test_a_model_finds_its_eye_and_muscle_inputs_and_no_lookalikes(tmp_path):
    inputs = ["C3", "C4", "EOG", "Chin"]
    data = {"path": str(recorded(tmp_path / "a.edf", inputs)), "channels": inputs}
    data |= {"events": {"a": "a", "b": "b"}, "window": [0, 1]}
    settings = {"data": data, "model": {"name": "tangent_lr"}, "split": {"folds": 2}}
    eegdl.train("files", settings, out=tmp_path / "run", jobs=1)
    ordered = recorded(tmp_path / "b.edf", ["Pz", *inputs], 1)
    assert eegdl.predict(tmp_path / "run", ordered)["n_windows"] == len(CUES)
    cap = [f"{bundle}{number}" for bundle in "ABC" for number in range(1, 9)]
    with pytest.raises(EegdlError, match="numbered by bundle"):
        eegdl.predict(tmp_path / "run", recorded(tmp_path / "c.edf", [*cap, "EOG", "Chin"], 2))
