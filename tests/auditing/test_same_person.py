"""One person under two names is noticed, and other people are not taken for each other."""

import numpy as np
import pandas as pd
import pytest

from eegdl.auditing.controls.same_person import SAME_PERSON
from eegdl.auditing.controls.study import Study
from eegdl.configuration import resolve
from eegdl.data.memory import stash
from eegdl.data.trials.loading import load_trials
from eegdl.runs.folder import RunFolder


def measured(folder, *settings):
    config = resolve(*settings, "split.scheme=leave_one_subject_out")
    return SAME_PERSON.measure(Study(RunFolder.start(folder, config, load_trials(config.data))))


def people(heads, seconds=40, channels=8, difference=0.5):
    """Fresh noise for each subject, seen through the numbered heads."""
    rng = np.random.default_rng(0)
    common = rng.normal(size=(channels, channels))
    mixing = common + difference * rng.normal(size=(max(heads) + 1, channels, channels))
    subjects = np.repeat(np.arange(len(heads)), seconds // 2)
    signal = mixing[np.array(heads)[subjects]] @ rng.normal(0, 4, (len(subjects), channels, 128))
    labels = np.resize(["a", "b"], len(subjects))
    return stash({"X": signal, "y": labels, "subjects": subjects + 1, "sfreq": 64, "unit": "uV"})


def test_the_one_who_is_doubled_is_named_whatever_the_model_gets(tmp_path):
    narrow = ["data.window=[0,0.25]", "data.band=null", "data.normalize=trial"]
    finding = measured(tmp_path, "files", people([0, 1, 2, 3, 1]), narrow)
    assert [pair["subjects"] for pair in finding["pairs"]] == [["2", "5"]]
    assert finding["ratio"] == pytest.approx(0.5**0.5, abs=0.2)  # A whole has half the variance.
    assert "Subjects 2 and 5 look like the same person" in SAME_PERSON.warning(finding, None)


def test_long_recordings_that_are_all_of_one_person(tmp_path):
    assert measured(tmp_path, "files", people([0, 0, 0], 120), "data.band=null")["pairs"]


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        ({"channels": 4}, "under 8 channels"),
        ({"seconds": 20}, "shorter than 30 s"),
        ({"difference": 0}, "too alike"),
    ],
)
def test_it_does_not_judge_what_it_cannot_tell(tmp_path, data, reason):
    finding = measured(tmp_path, "files", people([0, 1, 2, 1], **data), "data.band=null")
    assert reason in finding["reason"]


@pytest.mark.parametrize("doubled", [False, True])
def test_a_physionet_run_that_is_passed_off_as_a_person(real_data, tmp_path, doubled):
    rows = [
        (real_data / "physionet" / f"S00{subject}" / f"S00{subject}R{run}.edf", subject)
        for subject in range(1, 5)
        for run in ("04", "08")
    ]
    table = pd.DataFrame(rows, columns=["file", "subject"])
    table.loc[3, "subject"] = 9 if doubled else 2
    table.to_csv(tmp_path / "manifest.csv", index=False)
    data = {"path": str(tmp_path / "manifest.csv"), "events": {"left": "T1", "right": "T2"}}
    data |= {"window": [0, 0.5], "channels": ["C3", "C4"], "band": None}
    finding = measured(tmp_path / "run", "files", {"data": data})
    assert [pair["subjects"] for pair in finding["pairs"]] == [["2", "9"]] * doubled
