"""`model.name=auto` finds what was planted for each paradigm, and numbers are regressed."""

import re

import numpy as np
import pytest

import eegdl
from eegdl.configuration import resolve
from eegdl.data.memory import stash
from eegdl.paradigms import Study
from support.studies import noise, train_on

AUTO = ("model.name=auto", "split.folds=2", "eyes_control=false")
LABELS = np.random.default_rng(0).permutation(np.arange(60) % 2)
NAMES = np.array(["a", "b"])[LABELS]


def run_auto(out, signal, labels, *settings, **arrays):
    data = {
        "X": signal,
        "y": labels,
        "sfreq": 128,
        "channels": ["C3", "C4", "Cz", "Pz"],
        "unit": "uV",
    }
    return eegdl.train("files", *AUTO, *settings, data=data | arrays, out=out, jobs=1)


def chosen(results):
    return {fold["details"]["search"]["best"]["model.name"] for fold in results["folds"]}


def wave(hertz, samples):
    return np.sin(2 * np.pi * np.asarray(hertz)[..., None] * np.arange(samples) / 128)


def test_a_rhythm_is_found_and_the_choice_resumes_and_exports(tmp_path):
    signal = noise(60, 256)
    signal[LABELS == 1, 0] *= 1.6
    results = run_auto(tmp_path, signal, NAMES)
    assert (results["model"], results["paradigm"]) == ("auto", "motor")
    assert results["score"]["value"] > 0.85
    assert "evoked_lda" not in chosen(results)
    assert eegdl.train(tmp_path / "config.yaml", out=tmp_path, jobs=1) == results
    assert eegdl.export(tmp_path, fold=0)["max_difference"] < 1e-4
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "chose the classifier among" in page
    table = page.partition("What the folds chose")[2].partition("</table>")[0]
    assert sum(map(int, re.findall(r"<td>(\d+)</td></tr>", table))) == len(results["folds"])
    assert "evoked_lda data.band=[1.0,20.0]" in table


def test_a_wave_after_the_stimulus_is_found(tmp_path):
    signal = noise(60)
    signal[LABELS == 1, 3, 35:50] += 15
    results = run_auto(tmp_path, signal, NAMES)
    assert results["paradigm"] == "evoked"
    assert results["score"]["value"] > 0.85
    assert chosen(results) <= {"evoked_vote", "evoked_lda"}


def test_a_slow_drift_in_short_trials_is_not_filtered_away(tmp_path):
    offsets = np.random.default_rng(4).normal(0, 300, (60, 4, 1))
    signal = noise(60, 50) + offsets
    signal[:, 0] += np.where(LABELS, 1, -1)[:, None] * np.linspace(0, 16, 50)
    results = run_auto(tmp_path, signal, np.array(["left", "right"])[LABELS], sfreq=100)
    tried = results["folds"][0]["details"]["search"]["candidates"]
    (slow,) = [item for item in tried if item["options"]["data.band"] is None]
    assert slow["options"]["data.baseline"] == [0, 0.05]
    assert min(slow["score"], results["score"]["value"]) > 0.85


def test_a_run_goes_on_with_the_candidates_that_it_began_with(tmp_path, monkeypatch):
    signal = noise(60)
    with monkeypatch.context() as earlier:
        earlier.setattr(Study, "slow_potentials", lambda self: [])
        results = run_auto(tmp_path, signal, NAMES)
    assert run_auto(tmp_path, signal, NAMES) == results
    with pytest.raises(eegdl.EegdlError, match="different configuration"):
        run_auto(tmp_path, signal, NAMES, "data.band=[2,10]")


def test_shared_steps_see_nothing_of_the_test_trials(tmp_path):
    signal = noise(60, 256)
    signal[LABELS == 1, 0] *= 1.3
    people = {"subjects": np.repeat(range(6), 10)}
    settings = ("data.paradigm=state", "split.scheme=subject_kfold")
    first = run_auto(tmp_path / "first", signal, NAMES, *settings, **people)
    signal[:30] = np.random.default_rng(9).normal(0, 30, (30, 4, 256))
    second = run_auto(tmp_path / "second", signal, NAMES, *settings, **people)
    searches = [[fold["details"]["search"] for fold in run["folds"]] for run in (first, second)]
    assert searches[0][0] == searches[1][0]
    assert searches[0][1] != searches[1][1]


def test_a_flicker_is_told_from_rest(tmp_path):
    signal = noise(60, 256) + 4 * (LABELS[:, None] * wave([13], 256))[:, None]
    results = run_auto(tmp_path, signal, NAMES, "data.frequencies={b: 13}")
    assert chosen(results) == {"ssvep_lr"}
    assert results["score"]["value"] > 0.85


def test_a_number_for_each_person_is_regressed(tmp_path):
    ages = np.random.default_rng(1).uniform(20, 70, 12).round(1).repeat(5)
    signal = noise(60, 256)
    signal[:, 3] *= np.exp((ages[:, None] - 45) / 40)
    results = run_auto(
        tmp_path, signal, ages, "split.scheme=subject_kfold", subjects=np.repeat(range(12), 5)
    )
    score, table = results["score"], eegdl.read_run(tmp_path).predictions
    people = table.groupby("subject")[["label", "predicted", "fold"]].mean()
    means = people["fold"].map(lambda fold: people["label"][people["fold"] != fold].mean())
    assert (results["task"], score["metric"], score["n_units"]) == ("regression", "mae", 12)
    assert score["value"] == pytest.approx((people["label"] - people["predicted"]).abs().mean())
    assert score["chance"] == pytest.approx((people["label"] - means).abs().mean())
    assert score["value"] < 0.4 * score["chance"]
    assert score["p"] < 0.05


def test_a_number_for_each_trial_is_found_in_a_wave(tmp_path):
    values, signal = np.random.default_rng(3).normal(size=60), noise(60, 256)
    signal[:, 3, 35:60] += 20 * values[:, None]
    results = run_auto(tmp_path, signal, values)
    assert chosen(results) == {"evoked_lda"}
    assert results["score"]["value"] < 0.7 * results["score"]["chance"]


def test_the_users_keys_hold_for_every_candidate():
    where = stash({"X": noise(60, 256), "y": NAMES, "sfreq": 128, "unit": "uV"})
    config = resolve("files", where, "model.name=auto", "data.band=[4,20]")
    assert {tuple(band) for band in config.values_of("data.band")} == {(4, 20)}
    with pytest.raises(eegdl.EegdlError, match="search of its own"):
        resolve("files", where, "model.name=auto", "search={data.notch: [50, 60]}")


def test_regression_goes_through_the_audit_and_a_comparison(tmp_path):
    values = np.random.default_rng(2).normal(100, 10, 60)
    signal = noise(60, 256)
    signal[:, 0] *= np.exp((values[:, None] - 100) / 30)
    grid = train_on(
        tmp_path, signal, values, "model.name=evoked_lda,tangent_lr", "split.folds=3", "metric=r2"
    )
    best = grid["comparison"]["runs"][0]
    assert (best["model"], best["score"]["metric"]) == ("tangent_lr", "r2")
    assert best["score"]["value"] > 0.8 > 0 >= best["score"]["chance"]
    audit = eegdl.audit(best["path"])
    assert (
        max(audit["occlusion"]["regions"], key=lambda part: part["loss"])["name"] == "left central"
    )
    assert audit["controls"]["shuffled"]["score"]["p"] > 0.05


@pytest.mark.parametrize(
    ("labels", "setting", "words"),
    [
        (np.linspace(0, 1, 60), "model.name=csp_lda", "the target is a number"),
        (NAMES, "task=regression", "include a, b"),
        (NAMES, "task=classification metric=mae", "does not judge"),
    ],
)
def test_a_task_that_does_not_fit_is_refused_before_any_folder(tmp_path, labels, setting, words):
    with pytest.raises(eegdl.EegdlError, match=words):
        train_on(tmp_path / "run", noise(60), labels, "split.folds=2", *setting.split())
    assert not (tmp_path / "run").exists()


def test_across_people_only_adds_candidates():
    own, others = (
        resolve("demo", "model.name=auto", f"split.scheme={scheme}").search
        for scheme in ("within_subject", "leave_one_subject_out")
    )
    assert [item for item in others if item in own] == own
    assert "motor_lr" in {item["model.name"] for item in others if item not in own}


def starts(*settings):
    search = resolve(*settings, "model.name=auto").search
    return [item["train.init"] for item in search if "train.init" in item]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        (["data.subjects=90-99"], "left-right"),
        (["data.subjects=90-99", "data.classes=rest,feet"], "move-rest"),
        (["split.scheme=fixed", "split.test_subjects=88-99"], "left-right"),
        ([], None),
        (["data.subjects=87-99"], None),
        (["data.subjects=90-99", "data.classes=left_hand,feet"], None),
        (["data.subjects=90-99", "data.align=none"], None),
        (["data.subjects=90-99", "split.scheme=within_subject"], None),
    ],
)
def test_a_ready_model_is_tried_on_new_people_whose_classes_fit(settings, expected):
    assert starts("physionet-csp_lda", *settings) == [f"pretrained:{expected}"] * bool(expected)


def test_a_run_with_a_ready_candidate_says_what_it_used_and_resumes(tmp_path):
    signal, sides = noise(60, 256), np.array(["left", "right"])[LABELS]
    signal[np.arange(60), 1 - LABELS] *= 0.6  # The hemisphere opposite the hand loses power.
    people = {"subjects": np.repeat(range(3), 20)}
    settings = ("split.scheme=fixed", "split.test_subjects=2")
    arrays = {"X": signal, "y": sides, "sfreq": 128, "unit": "uV", **people}
    cap = arrays | {"channels": ["C3", "C4", "Cz", "Pz"]}
    results = eegdl.train("files", "model.name=auto", *settings, data=cap, out=tmp_path, jobs=1)
    ready = results["folds"][0]["details"]["search"]["candidates"][-1]
    assert ready["options"]["train.init"] == "pretrained:left-right"
    assert ready["score"] > 0.85
    assert "unlabelled signal" in " ".join(results["caveats"])
    assert eegdl.train(tmp_path / "config.yaml", out=tmp_path, jobs=1) == results
    assert not starts("files", stash(arrays | {"channels": ["O1", "O2", "Fp1", "Fp2"]}), *settings)
    moving = stash(cap | {"y": np.array(["move", "rest"])[LABELS]})
    assert starts("files", moving, *settings) == ["pretrained:move-rest"]
