import json

import numpy as np
import pytest

import eegdl
from eegdl.auditing.controls.registry import CONTROLS
from eegdl.auditing.controls.study import Study
from eegdl.cli.main import main
from eegdl.configuration import resolve
from eegdl.data.trials.loading import load_trials
from eegdl.runs.folder import RunFolder

NETWORK = """
import torch

class Probe(torch.nn.Module):
    def __init__(self, n_channels, n_classes):
        super().__init__()
        self.linear = torch.nn.Linear(n_channels, n_classes)

    def forward(self, x):
        return self.linear(x.mean(dim=-1))
"""


def worst(parts):
    return max(parts, key=lambda part: part["loss"])["name"]


def louder_first_channel(signal, labels):
    signal[labels == 1, 0] *= 3


@pytest.fixture(scope="module")
def rhythm_audit(rhythm_run):
    return eegdl.audit(rhythm_run)


def test_desynchronisation_with_blinks_is_not_flagged(rhythm_audit, rhythm_run):
    controls = rhythm_audit["controls"]
    assert rhythm_audit["warnings"] == []
    assert RunFolder.open(rhythm_run).results()["warnings"] == []
    assert controls["sensorimotor"]["accuracy"] > 0.8
    for name in ("eyes", "pre_cue", "shuffled"):
        assert controls[name]["accuracy"] == pytest.approx(0.5, abs=0.12)
    assert controls["same_person"]["pairs"] == []
    assert all({"accuracy", "interval"} <= finding.keys() for finding in controls.values())
    assert "could reach this score from sensorimotor" in " ".join(rhythm_audit["verdict"])


def test_occlusion_finds_the_planted_rhythm(rhythm_audit):
    occlusion = rhythm_audit["occlusion"]
    assert occlusion["accuracy"] == pytest.approx(rhythm_audit["model"]["accuracy"])
    assert worst(occlusion["regions"]) in ("left central", "right central")
    assert worst(occlusion["bands"]) == "8 to 13 Hz"
    assert occlusion["bands"][0]["loss"] == pytest.approx(0, abs=0.02)


def test_audit_is_stored_and_reported(rhythm_audit, rhythm_run):
    stored = json.loads((rhythm_run / "audit.json").read_text(encoding="utf-8"))
    assert {**stored, "out": str(rhythm_run)} == rhythm_audit
    assert (rhythm_run / "audit.png").read_bytes().startswith(b"\x89PNG")
    assert rhythm_audit["verdict"][0] in (rhythm_run / "report.html").read_text(encoding="utf-8")


def test_planted_gaze_is_flagged(simulated_run, capsys):
    network = ["model.name=cnn1d", "train.epochs=4", "train.lr=0.003"]
    run = simulated_run("data.gaze=true", "data.effect=0", *network)
    assert "no evidence of decoded brain activity" in RunFolder.open(run).results()["warnings"][0]
    capsys.readouterr()
    assert main(["audit", str(run), "--json"]) == 0
    audit = json.loads(capsys.readouterr().out)
    assert audit["controls"]["eyes"]["accuracy"] > 0.95
    assert audit["controls"]["sensorimotor"]["accuracy"] < 0.62
    assert [line[:14] for line in audit["warnings"]] == ["The eyes alone"]
    assert worst(audit["occlusion"]["bands"]) == "0 to 4 Hz"
    assert "frontal" in worst(audit["occlusion"]["regions"])


def test_eyes_are_read_outside_the_models_channels_and_window(simulated_run):
    run = simulated_run("data.gaze=true", "data.channels=sensorimotor", "data.window=[1,3]")
    results = RunFolder.open(run).results()
    assert results["eyes"]["accuracy"] > 0.95
    assert "has no electrode near the eyes" in results["warnings"][0]


def test_occlusion_aligns_each_test_subject(simulated_run):
    audit = eegdl.audit(simulated_run("data.align=euclidean", "data.subjects=1-2"))
    assert audit["occlusion"]["accuracy"] == pytest.approx(audit["model"]["accuracy"])
    assert audit["controls"]["sensorimotor"]["signal"].endswith("aligned")
    assert any("alignment" in caveat for caveat in audit["caveats"])


def test_controls_that_the_data_do_not_allow(array_run, capsys):
    run = array_run(louder_first_channel)
    assert main(["audit", str(run)]) == 0
    shown = capsys.readouterr().out
    audit = json.loads((run / "audit.json").read_text(encoding="utf-8"))
    possible = {name for name, control in audit["controls"].items() if control["possible"]}
    assert possible == {"position", "single_channel", "shuffled"}
    assert audit["controls"]["eyes"]["accuracy"] is None
    assert "Eye movements are not ruled out." in shown
    assert audit["model"]["interval_over"] == "trials"
    assert worst(audit["occlusion"]["regions"]) == "a"


def test_eog_and_a_class_difference_before_the_cue_are_found(array_run):
    def plant(signal, labels):
        signal[labels == 1, 0] *= 3
        signal[labels == 1, 2, 90:] += 40

    run = array_run(plant, "data.window=[0,1]", channels=("C3", "C4", "EOG"), tmin=-1)
    audit = eegdl.audit(run, occlusion=False)
    assert audit["controls"]["eyes"]["accuracy"] > 0.9
    assert audit["controls"]["pre_cue"]["accuracy"] > 0.8
    assert any("before the cue predicts" in line for line in audit["warnings"])


def test_a_leaky_split_inflates_the_score_of_noise(array_run):
    def fingerprint(signal, labels):
        signal *= np.random.default_rng(1).lognormal(0, 0.7, (*signal.shape[:2], 1))

    windows = {"data": {"sliding": {"length": 1.5, "stride": 0.1}}}
    run = array_run(fingerprint, "model.name=psd_knn", windows)
    before = (run / "predictions.csv").read_bytes()
    audit = eegdl.audit(run, occlusion=False, leaky_split=True)
    assert audit["model"]["accuracy"] < 0.75
    assert audit["leaky_split"]["accuracy"] > 0.85
    assert "ignoring subjects and trials" in audit["verdict"][-1]
    assert (run / "predictions.csv").read_bytes() == before


def test_a_users_class_needs_trust_only_to_be_run(array_run, tmp_path, monkeypatch):
    (tmp_path / "audited_probe.py").write_text(NETWORK)
    monkeypatch.syspath_prepend(tmp_path)
    run = array_run(louder_first_channel, "model.name=audited_probe:Probe", "train.epochs=1")
    audit = eegdl.audit(run)
    assert audit["controls"]["shuffled"]["possible"]
    assert "--trust" in audit["occlusion"]["reason"]
    with pytest.raises(eegdl.EegdlError, match="--trust"):
        eegdl.audit(run, leaky_split=True)
    trusted = eegdl.audit(run, trust=True, leaky_split=True)
    assert trusted["occlusion"]["possible"]
    assert trusted["leaky_split"]["windows_per_trial"] == 1


def test_the_eyes_decode_physionet(real_data, tmp_path):
    where = {
        "data": {"path": str(real_data / "physionet"), "subjects": "1-20", "normalize": "none"}
    }
    config = resolve("physionet-cnn1d", where)
    run = RunFolder.start(tmp_path, config, load_trials(config.data))
    assert CONTROLS["eyes"].measure(Study(run))["accuracy"] == pytest.approx(0.83, abs=0.015)
    assert CONTROLS["pre_cue"].measure(Study(run))["accuracy"] == pytest.approx(0.5, abs=0.04)


def test_windows_without_a_cue_stand_beside_cued_trials(real_data, tmp_path):
    where = {"data": {"path": str(real_data / "physionet"), "subjects": "1,4", "channels": "C3"}}
    config = resolve("physionet-4class-cnn1d", where, "split.folds=2")
    run = RunFolder.start(tmp_path, config, load_trials(config.data))
    study, counts = Study(run), run.trials().table["label"].value_counts()
    eyes, before, shuffled = (
        CONTROLS[name].measure(study) for name in ("eyes", "pre_cue", "shuffled")
    )
    assert eyes["n_trials"] == counts.sum()
    assert before["n_trials"] == counts.sum() - counts["eyes_closed"]
    assert shuffled["score"]["n_units"] == counts.sum() - counts["eyes_closed"] + 2
    assert shuffled["score"]["value"] == pytest.approx(0.25, abs=0.07)
