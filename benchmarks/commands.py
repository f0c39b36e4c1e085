"""Whole commands, timed from the start of their process to its end."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from setting import Row, Setting
from steps import best_peer_threads

from eegdl.data.trials.loading import load_trials


def timed(*words: object, **environment: object) -> tuple[float, Any]:
    """Run Python with these arguments. Return the seconds it took and the JSON it printed."""
    variables = os.environ | {name: str(value) for name, value in environment.items()}
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *map(str, words)], env=variables, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - began, json.loads(done.stdout)


def train_words(setting: Setting, model: str, out: Path) -> list[object]:
    return [
        "-m",
        "eegdl",
        "train",
        f"physionet-{model}",
        *setting.overrides,
        "--out",
        out,
        "--json",
    ]


def against_braindecode(setting: Setting) -> Iterator[Row]:
    """From EDF files to scores. eegdl starts with an empty cache, and writes its report too."""
    epochs, out = 1 if setting.smoke else setting.epochs, setting.folder()
    words = train_words(setting, "eegnet", out)
    ours, results = timed(*words, f"train.epochs={epochs}", EEGDL_CACHE=setting.folder())
    threads = best_peer_threads(setting)
    script = Path(__file__).with_name("braindecode_run.py")
    theirs, scores = timed(
        *(script, setting.data, out / "results.json", epochs),
        OMP_NUM_THREADS=threads,
        MKL_NUM_THREADS=threads,
    )
    assert scores["n_trials"] == results["n_trials"], "the two sides read different trials"
    measured = (
        f"braindecode (threads: {threads}) {theirs:.0f} s, accuracy {scores['accuracy']:.1%}; "
        f"eegdl {ours:.1f} s, {results['metrics']['accuracy']['mean']:.1%}"
    )
    work = f"EEGNet cross-validation, {len(results['folds'])} folds of {epochs} epochs"
    yield Row(work, measured, theirs / ours, "x faster", least=15)


def two_jobs(setting: Setting) -> Iterator[Row]:
    """The whole of ``physionet-cnn1d`` on cached trials, start-up and report included."""
    load_trials(setting.config("cnn1d").data)
    one, two = (
        timed(*train_words(setting, "cnn1d", setting.folder()), "--jobs", jobs)[0]
        for jobs in (1, 2)
    )
    measured = f"one job {one:.1f} s, two {two:.1f} s"
    yield Row("cnn1d cross-validation, two jobs", measured, one / two, "x faster", least=1.7)
