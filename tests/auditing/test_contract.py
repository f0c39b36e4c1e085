"""What every declared control must do, whatever it measures."""

import json

import numpy as np
import pytest

from eegdl.auditing.controls.registry import CONTROLS, conclusions
from eegdl.auditing.controls.study import Study
from eegdl.configuration import resolve
from eegdl.data.memory import stash
from eegdl.data.trials.loading import load_trials, with_task
from eegdl.paradigms import PARADIGMS
from eegdl.runs.folder import RunFolder
from eegdl.storage import plain

CHANNELS = ("Fp1", "Fp2", "C3", "C4", "Cz", "Pz", "O1", "O2")
SUBJECTS, RUNS = np.repeat(range(6), 40), np.tile(np.repeat([1, 2], 20), 6)
RNG = np.random.default_rng(0)
DESIGNS = {
    "classes across subjects": (RNG.choice(["a", "b"], 240), "subject_kfold"),
    "a label per person": (np.array(["a", "b"])[SUBJECTS % 2], "subject_kfold"),
    "numbers within subjects": (RNG.normal(size=240).round(3), "within_subject"),
}


@pytest.fixture(scope="module")
def findings(tmp_path_factory):
    """Each control's finding in each design, on noise with hum that has no part in the label."""
    rng = np.random.default_rng(1)
    signal = rng.normal(0, 4, (6, 8, 8))[SUBJECTS] @ rng.normal(size=(240, 8, 256))
    signal += 5 * np.sin(2 * np.pi * 50 * np.arange(256) / 128)
    found = {name: [] for name in CONTROLS}
    for labels, scheme in DESIGNS.values():
        kept = np.arange(240) % 40 >= SUBJECTS  # The recordings differ in length.
        data = {"X": signal[kept], "y": labels[kept], "subjects": SUBJECTS[kept]}
        data |= {"runs": RUNS[kept], "sfreq": 128, "channels": CHANNELS, "unit": "uV", "tmin": -1}
        settings = ["data.band=null", "data.window=[0,1]", f"split.scheme={scheme}"]
        config = resolve("files", stash(data), settings, "split.folds=3")
        trials = load_trials(config.data)
        run = RunFolder.start(tmp_path_factory.mktemp("run"), with_task(config, trials), trials)
        study = Study(run)
        for name, control in CONTROLS.items():
            found[name].append(plain(control.measure(study)))
    return found


@pytest.mark.parametrize("name", CONTROLS)
def test_it_is_declared_in_full(name):
    control = CONTROLS[name]
    assert set(control.paradigms or ()) <= set(PARADIGMS)
    assert [other.title for other in CONTROLS.values()].count(control.title) == 1


@pytest.mark.parametrize("name", CONTROLS)
def test_it_gives_a_finding_or_a_reason_in_words_and_no_warning_on_noise(findings, name):
    control = CONTROLS[name]
    assert any(finding["possible"] for finding in findings[name])
    for finding in findings[name]:
        json.dumps(finding, allow_nan=False)
        if not finding["possible"]:
            assert finding["reason"][0].islower()
            continue
        model = finding.get("score")
        assert finding["signal"]
        assert not control.summary(finding).endswith(".")
        assert control.warning(finding, model) is None
        (line,) = conclusions(model, {name: finding})
        assert line.endswith(".")
