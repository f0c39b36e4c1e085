"""The manual builds, its tutorial works as printed, and the errors that it quotes exist."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt

import eegdl
from eegdl.cli.main import main

ROOT = Path(__file__).parent.parent


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def test_the_site_builds_with_search_and_no_broken_link(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert built.returncode == 0, built.stderr
    assert "newcomer" in (tmp_path / "search" / "search_index.json").read_text(encoding="utf-8")


def test_the_tutorial_works_as_printed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page("tutorial.md"), re.DOTALL):
        if language == "python":
            exec(code, {})
        for line in code.splitlines() if language == "sh" else ():
            words = shlex.split(line)[1:]
            assert main(words + ["--jobs", "1"] * (words[0] == "train")) == 0, line
    plt.close("all")
    run, shown = eegdl.read_run("runs/eegnet"), capsys.readouterr().out
    assert run.results["class_counts"] == {"left_hand": 60, "right_hand": 60}
    assert (run.results["model"], len(run.folds), run.caveats) == ("eegnet", 5, [])
    assert 0.75 < run.score.value < 0.97
    assert eegdl.read_run("runs/classical/psd_knn").score.value < run.score.value - 0.15
    assert re.search(r"lose most without the \w+ central channels .* 8 to 13 Hz", shown)
    assert re.search(r"^\d\.0 (left|right)_hand$", shown, re.MULTILINE)
    assert Path("subjects.png").exists()
    assert Path("comparison/comparison.tex").exists()


def test_every_quoted_message_is_in_the_source():
    source = "".join(file.read_text(encoding="utf-8") for file in (ROOT / "eegdl").rglob("*.py"))
    joined = re.sub(r'"\s*\n\s*f?"', "", source)
    quoted = re.findall(r"^\| `(.+?)` \|", page("errors.md"), re.MULTILINE)
    assert len(quoted) > 20
    assert [words for words in quoted if words not in joined] == []
