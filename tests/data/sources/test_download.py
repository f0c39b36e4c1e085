import hashlib

import pytest

from eegdl.data.sources.download import DownloadError, Remote, download
from support.mirror import online

BODY = bytes(range(256)) * 1000


@pytest.fixture
def mirror(monkeypatch):
    with online(monkeypatch) as server:
        server.files["a.bin"] = BODY
        yield server


def remote(mirror, folder, name="a.bin"):
    return Remote(f"{mirror.url}/{name}", folder / name, hashlib.sha256(BODY).hexdigest())


@pytest.mark.parametrize("faults", [[], [503, 429], ["cut"], ["junk", "cut"]])
def test_retries_until_the_file_is_whole(mirror, tmp_path, faults, capsys):
    mirror.faults = list(faults)
    download([remote(mirror, tmp_path / "new")], "Test")
    assert [file.read_bytes() for file in (tmp_path / "new").iterdir()] == [BODY]
    assert len(mirror.requests) == len(faults) + 1
    shown = capsys.readouterr()
    assert shown.out == ""
    assert "1/1" in shown.err


@pytest.mark.parametrize(
    ("fault", "reason", "attempts"), [("junk", "checksum", 3), (500, "500", 3), (404, "404", 1)]
)
def test_a_lasting_failure_leaves_no_file(mirror, tmp_path, fault, reason, attempts):
    mirror.faults = [fault] * 5
    with pytest.raises(DownloadError, match=rf"a\.bin failed.*{reason}"):
        download([remote(mirror, tmp_path)], "Test")
    assert list(tmp_path.iterdir()) == []
    assert len(mirror.requests) == attempts


def test_files_that_arrived_stay_when_another_fails(mirror, tmp_path):
    with pytest.raises(DownloadError, match=r"gone\.bin"):
        download([remote(mirror, tmp_path), remote(mirror, tmp_path, "gone.bin")], "Test")
    assert [file.name for file in tmp_path.iterdir()] == ["a.bin"]


def test_offline_sends_no_request(mirror, tmp_path, monkeypatch):
    monkeypatch.setenv("EEGDL_OFFLINE", "1")
    with pytest.raises(DownloadError, match="EEGDL_OFFLINE"):
        download([remote(mirror, tmp_path)], "Test")
    assert mirror.requests == []
