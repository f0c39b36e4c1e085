import pandas as pd
import pytest

from eegdl import EegdlError
from eegdl.storage import atomic, read_csv, read_json, write_csv, write_json


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def write_half():
        with atomic(tmp_path / "a.json") as temporary:
            temporary.write_text("{")
            raise KeyboardInterrupt

    write_json(tmp_path / "a.json", {"x": float("nan")})
    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [file.name for file in tmp_path.iterdir()] == ["a.json"]
    assert read_json(tmp_path / "a.json") == {"x": None}


def test_text_in_a_csv_is_no_formula_and_comes_back_exactly(tmp_path):
    names = ["=1+1", "'=x", "@a", "-1", "-x", "NA", "007", 'a,"b"\nc', "'plain", "é"]
    write_csv(tmp_path / "a.csv", pd.DataFrame({"label": names, "=p": -0.5}))
    seen = pd.read_csv(tmp_path / "a.csv", dtype=str, keep_default_na=False)
    assert list(seen) == ["label", "'=p"]
    assert seen["label"].tolist()[:5] == ["'=1+1", "''=x", "'@a", "-1", "'-x"]
    assert read_csv(tmp_path / "a.csv", ["label"]).to_dict("list") == {
        "label": names,
        "=p": [-0.5] * 10,
    }


def test_a_newer_format_is_refused(tmp_path):
    write_json(tmp_path / "a.json", {"format_version": 2})
    with pytest.raises(EegdlError, match="Upgrade eegdl"):
        read_json(tmp_path / "a.json", 1)
