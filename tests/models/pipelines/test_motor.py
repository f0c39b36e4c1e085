"""The pipelines for imagery across people, on planted rhythms and waves."""

import numpy as np
import pytest
from scipy.linalg import logm
from sklearn.linear_model import LogisticRegression

import eegdl
from eegdl.features.lateral import SegmentLogs
from eegdl.features.linear import BlockLogistic
from eegdl.models.pipelines.motor import motor_lr, slowwave_motor_lr
from support.rhythms import SFREQ, held_out_accuracy, planted

CAP, MIRRORED = ["C3", "C4", "Cz", "CP3", "CP4", "F7", "F8"], [1, 0, 2, 4, 3, 6, 5]
HANDS = ["left_hand", "right_hand"]
both = pytest.mark.parametrize("make", [motor_lr, slowwave_motor_lr])


@both
def test_a_mirrored_trial_gets_the_other_hand(make):
    signal, labels, _ = planted(n_channels=7)
    pipeline = make(SFREQ, 256, CAP, HANDS)
    assert held_out_accuracy(pipeline, signal, labels) >= 0.9
    found, image = (pipeline.predict_proba(x) for x in (signal, signal[:, MIRRORED]))
    np.testing.assert_allclose(found, image[:, ::-1], atol=1e-6)


@both
@pytest.mark.parametrize(
    ("channels", "classes"),
    [
        (CAP, ["T1", "T2"]),
        (CAP, [*HANDS, "feet", "tongue"]),
        (CAP, ["left_hand", "feet"]),
        (["C3", "C4", "C1", "Fz"], HANDS),
        (["EEG 1", "EEG 2", "EEG 3"], HANDS),
    ],
)
def test_other_tasks_and_montages_are_learnt_without_a_mirror(make, channels, classes):
    signal, labels, _ = planted(72, len(channels), len(classes))
    pipeline = make(SFREQ, 256, channels, classes)
    assert held_out_accuracy(pipeline, signal, labels) >= 0.9
    assert pipeline[-1].details() == {"mirrored": False}


def test_only_the_slow_wave_model_sees_a_step_at_a_frontal_channel():
    signal, labels = np.random.default_rng(0).normal(size=(120, 7, 256)), np.arange(120) % 2
    signal[np.arange(120), 5 + labels, 100:] += 2
    waves, rhythms = (
        held_out_accuracy(make(SFREQ, 256, CAP, HANDS), signal, labels)
        for make in (slowwave_motor_lr, motor_lr)
    )
    assert waves > 0.95
    assert rhythms < 0.7


def test_a_logarithm_is_that_of_the_shrunk_band_covariance():
    time = (np.arange(256) + 0.5) / SFREQ
    inside, outside = np.cos(2 * np.pi * 12 * time), np.cos(2 * np.pi * 40 * time)
    signal = np.array([[3 * inside + outside, -inside]])
    covariance = np.outer([3, -1], [3, -1]) / 2
    expected = logm(0.8 * covariance + 0.2 * 2.5 * np.eye(2))[np.triu_indices(2)]
    found = SegmentLogs(SFREQ, [(8, 30)], 1, 0.2, [0, 1], np.eye(2)).transform(signal)
    np.testing.assert_allclose(found, [expected], atol=1e-9)


@pytest.mark.parametrize(("n_times", "count"), [(20, 1), (256, 3), (1000, 5)])
def test_stretches_fill_the_trial_and_none_is_short(n_times, count):
    spans = SegmentLogs(SFREQ, [(8, 30)], 5, 0.2, [0], np.eye(1)).spans(n_times)
    assert len(spans) == count
    assert [i for span in spans for i in range(n_times)[span]] == list(range(n_times))


def test_an_antisymmetric_model_is_one_that_learnt_from_mirror_images_too():
    rng = np.random.default_rng(0)
    features, labels = rng.normal(1, 1, (40, 5)), np.arange(40) % 2
    features /= np.sqrt((features**2).sum(axis=1).mean())
    doubled = LogisticRegression(C=0.25, tol=1e-8).fit(
        np.vstack([features, -features]), np.append(labels, 1 - labels)
    )
    model = BlockLogistic([5], 2.0, antisymmetric=True).fit(100 * features, labels)
    np.testing.assert_allclose(
        model.predict_proba(100 * features), doubled.predict_proba(features), atol=1e-4
    )


def test_the_adaptive_preset_decodes_people_that_it_did_not_learn_from(real_data, tmp_path):
    settings = [f"data.path={real_data / 'physionet'}", "data.subjects=1-8", "split.folds=4"]
    results = eegdl.train(
        "physionet-adaptive", settings, "eyes_control=false", out=tmp_path, jobs=1
    )
    assert results["metrics"]["accuracy"]["mean"] >= 0.8
