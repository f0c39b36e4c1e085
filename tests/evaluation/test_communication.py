import pytest

from eegdl.evaluation.communication import bits_per_trial, transfer_rate
from eegdl.evaluation.finished import Finished
from eegdl.runs.folder import RunFolder


def rate_of(folder):
    return transfer_rate(Finished.of(RunFolder.open(folder)))


@pytest.mark.parametrize(
    ("accuracy", "classes", "bits"), [(1, 4, 2), (0.8, 2, 0.27807), (0.7, 4, 0.64322), (0.3, 2, 0)]
)
def test_bits_per_trial(accuracy, classes, bits):
    assert bits_per_trial(accuracy, classes) == pytest.approx(bits, abs=1e-5)


def test_the_pace_is_that_of_the_cues(rhythm_run):
    assert rate_of(rhythm_run).pace == pytest.approx(7, abs=0.1)  # The simulation's period.


def test_a_sample_of_the_trials_gives_no_pace(simulated_run):
    split = {"scheme": "within_subject", "by": "holdout", "repeats": 1}
    assert rate_of(simulated_run({"split": split}, "eyes_control=false")).pace is None


def test_ready_cut_trials_give_no_pace(array_run):
    settings = ("split.by=block", "data.window=[0,1]", "eyes_control=false")
    run = array_run(lambda signal, labels: None, *settings, names=("left", "right"))
    assert rate_of(run).pace is None
