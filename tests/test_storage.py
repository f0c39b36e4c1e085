import hashlib
import resource
import time
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

from eegdl import EegdlError
from eegdl.data.trials.cache import cached
from eegdl.storage import atomic, file_checksum, read_csv, read_json, write_csv, write_json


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


def test_a_number_with_an_exponent_stays_a_number_in_a_csv(tmp_path):
    write_csv(tmp_path / "a.csv", pd.DataFrame({"label": ["-4.4e-06", "+1E3"]}))
    assert pd.read_csv(tmp_path / "a.csv")["label"].tolist() == [-4.4e-06, 1000]


def test_a_newer_format_is_refused(tmp_path):
    write_json(tmp_path / "a.json", {"format_version": 2})
    with pytest.raises(EegdlError, match="Upgrade eegdl"):
        read_json(tmp_path / "a.json", 1)


@contextmanager
def room_for(size):
    """Let the system refuse to make any file larger, as it does on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def save_tensor(path):
    import torch

    with path.open("wb") as file:
        torch.save(torch.zeros(2**21), file)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: path.write_bytes(bytes(2**23)),
        lambda p: np.save(p, np.zeros(2**20)),
        save_tensor,
    ],
)
def test_a_full_disk_names_the_path_and_loses_nothing(tmp_path, monkeypatch, write):
    path = tmp_path / "run" / "a.npy"
    write_json(path, "before")
    monkeypatch.setenv("EEGDL_CACHE", str(tmp_path / "cache"))
    with room_for(2**22):
        with pytest.raises(EegdlError, match=r"Cannot write .*run/a\.npy"), atomic(path) as new:
            write(new)
        with pytest.raises(EegdlError, match=r"cache/raw.*EEGDL_CACHE"):
            cached("raw", 1, lambda folder: write(folder / "a.npy"))
    assert (list(path.parent.iterdir()), read_json(path)) == ([path], "before")
    assert not list(tmp_path.glob("cache/raw/*/"))


def test_a_file_is_read_once_until_it_changes(tmp_path, monkeypatch):
    file, later, reads = tmp_path / "a", time.time_ns() + 10**10, []
    monkeypatch.setattr(time, "time_ns", lambda: later)
    read = hashlib.file_digest
    monkeypatch.setattr(hashlib, "file_digest", lambda *given: reads.append(1) or read(*given))
    for content in (b"one", b"three"):
        file.write_bytes(content)
        assert {file_checksum(file), file_checksum(file)} == {hashlib.sha256(content).hexdigest()}
    assert len(reads) == 2
