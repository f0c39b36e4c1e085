from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

import eegdl
from eegdl import EegdlError
from eegdl.cli.main import main
from eegdl.data.trials import Frame, Trials
from eegdl.deploy.finetune import hold_back
from support.deployed import CLASSES, person, scores, write_fif
from support.studies import noise, train_on


def reversed_person(**options):
    """Someone whose classes are the other way round, so that only their labels can help."""
    recording, other = person(effect=0.9, **options), dict(zip(CLASSES, CLASSES[::-1], strict=True))
    return replace(
        recording, events=tuple(replace(e, name=other[e.name]) for e in recording.events)
    )


def test_it_learns_the_person_and_the_result_can_be_exported(aligned_run, tmp_path):
    out, later = tmp_path / "me.pt", reversed_person(run=2)
    result = eegdl.finetune(
        aligned_run.path, reversed_person(trials=40), "train.lr=0.1", fold=0, out=out
    )
    assert (result["n_train"], result["n_held_back"]) == (28, 12)
    assert result["before"]["accuracy"] < 0.3 < 0.8 < result["after"]["accuracy"]
    exported = eegdl.predict(eegdl.export(out)["out"], later)
    assert exported["accuracy"] > 0.8
    assert "calibration" not in " ".join(exported["caveats"])
    np.testing.assert_allclose(scores(exported), scores(eegdl.predict(out, later)), atol=1e-4)


def test_held_back_trials_change_no_weight(aligned_run, tmp_path):
    recording = person()
    signal = recording.signal.copy()
    signal[:, round(recording.events[-1].onset * 80) :] *= 9
    stored = []
    for item in (recording, replace(recording, signal=signal)):
        eegdl.finetune(aligned_run.path, item, "train.epochs=2", fold=0, out=tmp_path / "me.pt")
        content = torch.load(tmp_path / "me.pt", weights_only=True)
        stored.append([content["state"], content["alignment"]])
    torch.testing.assert_close(*stored, rtol=0, atol=0)


def trials_of(labels, onsets, groups, recordings=0):
    table = pd.DataFrame(
        {"label": list(labels), "onset": onsets, "group": groups, "recording": recordings}
    )
    return Trials(np.zeros((len(table), 1, 20)), table, ("a", "b"), ("Cz",), 10.0, Frame(0, 20))


def test_the_end_of_each_class_is_held_back_and_overlaps_are_left_out():
    trials = trials_of("aabbabab", [0, 3, 6, 9, 12, 15, 16.9, 21], range(8))
    sides = hold_back(trials, np.arange(8), 0.25)
    assert (sides.train.tolist(), sides.test.tolist(), sides.purged) == ([0, 1, 2, 3, 4], [6, 7], 1)


def test_a_recording_with_one_label_stays_whole():
    numbers = np.repeat(range(4), 3)
    sides = hold_back(trials_of("aaabbbaaabbb", [0, 2, 4] * 4, numbers, numbers), numbers, 0.1)
    assert sides.test.tolist() == [6, 7, 8, 9, 10, 11]


@pytest.fixture(scope="module")
def array_run(tmp_path_factory):
    run = tmp_path_factory.mktemp("arrays")
    settings = ("model.name=logpower", "data.normalize=none", "train.epochs=1", "split.folds=2")
    train_on(run, noise(40), ["a", "b"] * 20, *settings, "eyes_control=false")
    return run


def drifting(labels, seed=0):
    """Twenty trials for each of ``labels``. Each twenty have gains of their own, and no more."""
    gains = np.exp(np.random.default_rng(seed).normal(0, 0.5, (len(labels), 4, 1)))
    signal = noise(20 * len(labels), seed=seed + 1) * np.repeat(gains, 20, axis=0)
    return {"X": signal, "y": np.repeat(list(labels), 20)}


@pytest.mark.parametrize(
    ("recordings", "unit"), [(["abab"], "block"), (["a", "b", "a", "b"], "recording")]
)
def test_cued_trials_that_got_their_label_together_stay_together(
    array_run, tmp_path, recordings, unit
):
    given = [drifting(labels, seed) for seed, labels in enumerate(recordings)]
    result = eegdl.finetune(array_run, *given, "train.lr=0.1", fold=0, out=tmp_path / "me.pt")
    score = result["after"]["score"]
    assert (result["n_train"], result["n_held_back"]) == (40, 40)
    assert (score["unit"], score["n_units"]) == (unit, 2)
    assert score["p"] > 0.45  # Two labels can be dealt out in two ways.
    assert f"On 2 {unit}s an accuracy has a standard error of up to 35" in result["caveats"][-1]


def test_a_label_with_one_recording_is_not_tested_against_chance(array_run, tmp_path):
    given = drifting("a"), drifting("b", 1)
    result = eegdl.finetune(array_run, *given, "train.lr=0.1", fold=0, out=tmp_path / "me.pt")
    assert (result["n_train"], result["n_held_back"], result["after"]["score"]["p"]) == (28, 12, 1)
    assert "may only tell recordings apart" in " ".join(result["caveats"])


def test_the_command_trains_on_all_and_writes_onnx(aligned_run, tmp_path, capsys):
    file, out = write_fif(tmp_path / "me_raw.fif", person(trials=6)), tmp_path / "me.onnx"
    words = [aligned_run.path, file, "train.epochs=1", "--fold", 0, "--holdout", 0, "--out", out]
    assert main(["finetune", *map(str, words)]) == 0
    assert "fine-tuned on 6 trials" in capsys.readouterr().out
    assert "not held out" in eegdl.predict(out, file)["caveats"][-1]


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ([replace(person(), events=())], "needs labels"),
        ([person(trials=2)], "2 or more of every class"),
        ([person(), person()], "the same signal"),
        ([person(), "train.epoch=3"], "Did you mean 'train.epochs'"),
        ([person(), "train.epochs=0"], "train.epochs is not valid"),
    ],
)
def test_mistakes_are_named(aligned_run, tmp_path, inputs, message):
    with pytest.raises(EegdlError, match=message):
        eegdl.finetune(aligned_run.path, *inputs, fold=0, out=tmp_path / "me.pt")


def test_other_classes_are_named_with_the_way_to_learn_them(
    aligned_run, array_run, tmp_path, capsys
):
    events = (replace(e, name=e.name.replace("left_hand", "tongue")) for e in person().events)
    for run, recording in (
        (aligned_run.path, replace(person(), events=tuple(events))),
        (array_run, drifting(["tongue", "b"])),
        (array_run, drifting(["tongue"])),
    ):
        with pytest.raises(EegdlError, match=r"they have tongue.*train\.init="):
            eegdl.finetune(run, recording, fold=0, out=tmp_path / "me.pt")
    further = drifting(["a", "tongue", "b"])
    eegdl.finetune(array_run, further, "train.epochs=1", fold=0, out=tmp_path / "me.pt")
    assert "tongue: Not used, as the model has no such class" in capsys.readouterr().err


def test_only_networks_with_weights_are_taken(fit_run, aligned_onnx, tmp_path):
    with pytest.raises(EegdlError, match="not a network"):
        eegdl.finetune(fit_run("model.name=mdm").path, person(), fold=0, out=tmp_path / "me.pt")
    with pytest.raises(EegdlError, match="cannot be trained further"):
        eegdl.finetune(aligned_onnx, person(), out=tmp_path / "me.pt")
