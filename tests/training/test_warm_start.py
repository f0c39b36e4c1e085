"""Stored weights must not bring the test trials along."""

import shutil
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import signal

import eegdl
from eegdl import EegdlError
from eegdl.configuration import resolve
from eegdl.data.copies.fingerprints import recognise, take_fingerprints
from eegdl.data.trials import Frame
from eegdl.data.trials.loading import load_raw
from eegdl.runs.folder import RunFolder
from eegdl.schema.caveats import Caveat
from eegdl.training.runners.dispatch import fit_fold
from support.deployed import person, write_fif
from support.tiny import table_trials, tiny_train

NOISE = np.random.default_rng(0).normal(0, 10, (3, 80, 4, 192))


def train(folder, X, *overrides, names="1234"):
    """Fit the first fold on ready-cut trials of four people."""
    file = folder.with_suffix(".npz")
    subjects = np.array(list(names))[np.arange(len(X)) * 4 // len(X)]
    labels = np.resize(["a", "b"], len(X))
    channels = ["C3", "C4", "Cz", "Pz"]
    np.savez(file, X=X, y=labels, subjects=subjects, channels=channels, sfreq=128, unit="uV")
    settings = [f"data.path={file}", "model.name=cnn1d", "train.epochs=1", "data.window=[0,1]"]
    settings += ["split.scheme=subject_kfold", "split.folds=2"]
    eegdl.train("files", settings, *overrides, out=folder, only_fold=0)
    return RunFolder.open(folder)


def start(run):
    return f"train.init={run.fold_dir(0) / 'model.pt'}"


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """It has learnt from the second half of the first noise."""
    return train(tmp_path_factory.mktemp("first") / "run", NOISE[0])


@pytest.mark.parametrize(
    ("X", "overrides"),
    [
        (NOISE[0, np.arange(80) % 20 > 0], []),
        (NOISE[0, ::-1].round(1) * 2 + 30, ["data.band=[8,30]", "data.reference=average"]),
        (NOISE[0, 1:], ["data.window=[0.25,1.25]"]),
        (np.concatenate([NOISE[1, 1:], NOISE[0, -1:]]), []),
    ],
    ids=["fewer", "reversed and rescaled", "shifted", "a single trial"],
)
def test_its_trials_are_refused_under_any_name_before_a_folder_is_made(
    first, tmp_path, X, overrides
):
    with pytest.raises(EegdlError, match="recognises"):
        train(tmp_path / "run", X, start(first), overrides, names="wxyz")
    assert not (tmp_path / "run").exists()


def test_other_trials_are_marked_as_a_warm_start_and_the_chain_remembers(first, tmp_path):
    second = train(tmp_path / "second", NOISE[1], start(first))
    assert second.caveat_kinds() == [Caveat.WARM_START]
    for X in NOISE[:2]:
        with pytest.raises(EegdlError, match="recognises"):
            train(tmp_path / "third", 2 * X, start(second))


def test_a_changed_file_of_weights_is_noticed(first, tmp_path):
    file = Path(shutil.copy(first.fold_dir(0) / "model.pt", tmp_path))
    run = train(tmp_path / "run", NOISE[1], f"train.init={file}")
    shutil.copy(train(tmp_path / "other", NOISE[2]).fold_dir(0) / "model.pt", file)
    with pytest.raises(EegdlError, match=r"train\.init has changed"):
        eegdl.train(run.path / "config.yaml", out=run.path, jobs=1)
    with pytest.raises(EegdlError, match=r"train\.init has changed"):
        eegdl.export(run.path)


def test_weights_of_the_first_release_start_a_run_that_says_what_was_not_checked(first, tmp_path):
    content = torch.load(first.fold_dir(0) / "model.pt")
    del content["marks"], content["code"]
    torch.save(content, tmp_path / "old.pt")
    second = train(tmp_path / "second", NOISE[1], f"train.init={tmp_path / 'old.pt'}")
    third = train(tmp_path / "third", NOISE[2], start(second))
    assert second.caveats() == third.caveats()
    assert Caveat.UNCHECKED_START in third.caveat_kinds()


def test_fine_tuning_adds_its_trials(tmp_path):
    tiny_train(tmp_path / "first", "data.sfreq=80", only_fold=0)
    recording, tuned = person(), tmp_path / "tuned.pt"
    eegdl.finetune(tmp_path / "first", recording, "train.epochs=1", fold=0, out=tuned)
    file = write_fif(tmp_path / "me_raw.fif", replace(recording, signal=recording.signal * 1.1))
    data = {
        "path": file,
        "window": [0.5, 2.5],
        "events": {n: n for n in ("left_hand", "right_hand")},
    }
    settings = {"data": data, "split": {"scheme": "within_subject", "folds": 2}}
    with pytest.raises(EegdlError, match="recognises 14 trials"):
        eegdl.train(settings, f"train.init={tuned}", out=tmp_path / "second", jobs=1)


def test_a_single_fold_checks_for_itself(first, tmp_path):
    config = resolve(first.path / "config.yaml", start(first))
    with pytest.raises(EegdlError, match="trained on subject 3"):
        fit_fold(RunFolder.start(tmp_path, config, first.trials()), 1)


def band(x, low, high):
    return signal.sosfiltfilt(signal.butter(4, [low, high], "band", fs=160, output="sos"), x)


def hum(x):
    return x + 3000 * np.sin(2 * np.pi * 50 * np.arange(x.shape[-1]) / 160) * np.arange(8)[:, None]


@pytest.mark.parametrize("change", [np.asarray, hum, lambda x: band(x, 0.5, 4), lambda x: x[:, :1]])
def test_real_trials_are_told_from_the_same_peoples_other_trials(real_data, change):
    settings = [f"data.path={real_data / 'physionet'}", "data.subjects=1-6"]
    raw = load_raw(resolve("physionet-cnn1d", settings).data)
    x = change(np.array(raw.signal[:, ::9]))
    raw, every = replace(raw, signal=x, channels=raw.channels[: x.shape[1]]), np.arange(len(raw))
    fingerprints = take_fingerprints(raw, every[::2])
    assert not len(recognise(fingerprints, raw, every[1::2]))
    assert len(recognise(fingerprints, raw, every[::2])) > 0.85 * len(every[::2])


def test_fingerprints_survive_a_filter_stay_small_and_flat_trials_cannot_be_told():
    trials = table_trials(subjects=1, sessions=1, runs=1, trials=5000)
    x = np.random.default_rng(0).normal(size=(5000, 8, 160)).astype(np.float32)
    raw = replace(trials, signal=x, channels=tuple("abcdefgh"), sfreq=160.0, frame=Frame(0, 160))
    assert len(take_fingerprints(raw, np.arange(5000))["bits"]) <= 2**17
    rows = np.arange(100)
    filtered = replace(raw, signal=band(x[:100], 4, 40))
    found = recognise(take_fingerprints(raw, rows[:50]), filtered, rows)
    assert len(found) > 45
    assert found.max() < 50
    assert recognise(take_fingerprints(replace(raw, signal=0 * x), rows), raw, rows) is None


@pytest.mark.parametrize(
    ("channels", "sfreq", "expected"), [(8, 160, 3363795761), (1, 50, 1473623503)]
)
def test_fingerprints_are_taken_as_released_models_hold_them(channels, sfreq, expected):
    """The expected values are those of the code that first stored fingerprints."""
    x = np.random.default_rng(0).normal(size=(6, channels, 160)).astype(np.float32)
    trials = table_trials(subjects=1, sessions=1, runs=1)
    raw = replace(
        trials, signal=x, channels="abcdefgh"[:channels], sfreq=sfreq, frame=Frame(0, 160)
    )
    assert zlib.crc32(take_fingerprints(raw, np.arange(6))["bits"]) == expected
