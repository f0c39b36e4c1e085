"""The cache's limit and `eegdl cache`: what goes, and what must stay."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from eegdl.cli.main import main
from eegdl.configuration import resolve
from eegdl.data.memory import stash
from eegdl.data.trials.cache import cached
from eegdl.data.trials.loading import load_trials
from eegdl.data.trials.pruning import parse_size
from eegdl.errors import EegdlError
from eegdl.workflows.cache import cache

HOLDER = """
import sys
from pathlib import Path
from eegdl.data.trials.pruning import hold
hold(Path(sys.argv[1]), sys)
print(flush=True)
sys.stdin.read()
"""


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("EEGDL_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("EEGDL_CACHE_LIMIT", raising=False)
    return tmp_path / "cache"


def entry(key, kind="raw"):
    """An entry of a little over 10 kB."""
    return cached(kind, key, lambda folder: (folder / "x").write_bytes(bytes(10_000)))


def in_memory(*settings):
    signal = np.random.default_rng(0).normal(0, 10, (12, 3, 100))
    given = stash({"X": signal, "y": ["a", "b"] * 6, "sfreq": 100, "unit": "uV"})
    return resolve("files", given, "data.window=[0,1]", "data.band=null", *settings).data


def test_the_limit_removes_what_was_used_longest_ago(monkeypatch):
    monkeypatch.setenv("EEGDL_CACHE_LIMIT", "45kB")
    kept = entry("only copy", "memory")
    folders = [entry(number) for number in range(4)]
    for age, folder in enumerate([kept, *folders]):
        os.utime(folder, (age, age))
    entry(0)
    entry(4, "features")
    assert [folder.exists() for folder in folders] == [True, False, True, True]
    assert kept.exists()


def test_an_entry_above_the_limit_is_still_handed_out(monkeypatch):
    monkeypatch.setenv("EEGDL_CACHE_LIMIT", "0")
    trials = load_trials(in_memory("data.normalize=trial"))
    for number in range(4):
        assert entry(number).exists()
    assert trials.folder.exists()


def test_an_entry_that_is_being_made_outlasts_those_made_for_it(monkeypatch):
    def build(folder):
        for number in range(4):
            entry(number, "ica")
        (folder / "x").touch()

    monkeypatch.setenv("EEGDL_CACHE_LIMIT", "0")
    assert (cached("raw", "outer", build) / "x").exists()
    assert cache(clear=True)["removed"]["entries"] > 1
    assert cache()["kinds"]["ica"]["entries"] == 0


def test_open_trials_keep_their_entries_until_they_are_dropped():
    trials = load_trials(in_memory("data.normalize=trial"))
    content = cache(clear=True, clear_memory=True)
    assert (content["removed"]["entries"], content["in_use"]["entries"]) == (0, 4)
    del trials
    assert cache(clear=True)["removed"]["entries"] == 3
    assert cache()["kinds"]["memory"]["entries"] == 1


def test_another_process_holds_an_entry_until_it_dies(root):
    held, free = entry("held"), entry("free")
    words = [sys.executable, "-c", HOLDER, str(held)]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        assert cache(clear=True)["in_use"]["entries"] == 1
        assert (held.exists(), free.exists()) == (True, False)
        process.kill()
    assert cache(clear=True)["bytes"] == 0
    assert {file.name for file in root.rglob("*") if file.is_file()} <= {"gate"}


def test_trials_from_memory_go_only_when_asked_for_and_can_be_put_back():
    data = in_memory()
    cache(clear=True, prune=0)
    assert len(load_trials(data)) == 12
    assert cache(clear_memory=True)["kinds"]["memory"]["entries"] == 0
    with pytest.raises(EegdlError, match=r"Repeat the eegdl\.train call"):
        load_trials(data)
    in_memory()
    assert len(load_trials(data)) == 12


def test_other_files_stay_and_leftovers_go(root):
    own, left = root / "raw" / "subject-1" / "a.edf", root / "raw" / f"{'a' * 32}.partial" / "x"
    for file in (own, left):
        file.parent.mkdir(parents=True)
        file.write_text("x")
    entry(0)
    assert not left.parent.exists()
    cache(clear=True, clear_memory=True)
    assert own.exists()


def test_a_folder_that_cannot_be_renamed_stays_whole(monkeypatch):
    """That is what Windows does while a file in it is open."""

    def refuse(self, target):
        raise PermissionError

    folder = entry(0)
    monkeypatch.setattr(Path, "rename", refuse)
    assert cache(clear=True)["removed"]["entries"] == 0
    assert (folder / "x").stat().st_size == 10_000


def test_the_command_shows_and_prunes(capsys, root):
    assert main(["cache"]) == 0
    assert not root.exists()
    for number in range(3):
        entry(number, "trials")
    assert main(["cache", "--prune", "25kB"]) == 0
    assert "Removed 10.0 kB." in capsys.readouterr().out
    assert main(["cache", "--prune", "--json"]) == 0
    shown = json.loads(capsys.readouterr().out)
    on_disk = sum(file.stat().st_size for file in root.glob("trials/*/*"))
    assert shown["kinds"]["trials"] == {"entries": 2, "bytes": on_disk}
    assert main(["cache", "--prune", "plenty"]) == 2


def test_sizes(monkeypatch):
    texts = ["0", "1500", "2 kB", "1.5G", "2MiB", "None"]
    assert [parse_size(text, "") for text in texts] == [0, 1500, 2e3, 1.5e9, 2**21, np.inf]
    monkeypatch.setenv("EEGDL_CACHE_LIMIT", "-3GB")
    with pytest.raises(EegdlError, match="EEGDL_CACHE_LIMIT is '-3GB'"):
        entry(0)


@pytest.mark.parametrize(
    "name", ["034b97af64085d9c82d76a27db58692a", "3ad216d8f314a9fc45a94ccb94eeaa1c"]
)
def test_in_memory_trials_keep_the_folder_that_a_released_run_names(name, tmp_path, monkeypatch):
    monkeypatch.setenv("EEGDL_CACHE", str(tmp_path))
    (tmp_path / "memory" / name).mkdir(parents=True)
    x = np.arange(400, dtype=np.float32).reshape(4, 2, 50)
    settings = stash({"X": x, "y": ["a", "b"] * 2, "sfreq": 100})
    assert settings["data"]["path"] == str(tmp_path / "memory" / name)
