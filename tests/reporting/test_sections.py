"""Each paradigm's report shows what was planted for it."""

import numpy as np
import pytest
from scipy.stats import norm

from eegdl.analysis.class_averages import mean_responses, mean_spectra
from eegdl.analysis.unfiltered import as_trained_on
from eegdl.evaluation.communication import score_by_repetitions
from eegdl.evaluation.finished import Finished
from eegdl.runs.folder import RunFolder
from eegdl.task import Predictions
from support.studies import noise, table_of, task_of, train_on

QUICK = ("split.folds=2", "eyes_control=false")
TIME = np.arange(128) / 128


def opened(folder):
    run = Finished.of(RunFolder.open(folder))
    table = run.trials.assign(unit=run.task.design.units)
    source, _ = as_trained_on(run.config.data, table, run.results["checksums"])
    return source, table, (folder / "report.html").read_text(encoding="utf-8")


def test_an_evoked_response_is_averaged_with_its_interval(tmp_path):
    rare, signal = np.arange(600) % 6 == 0, noise(600)
    signal[rare, 3] += 8 * np.exp(-0.5 * ((TIME - 0.5) / 0.03) ** 2)
    signal[0, 3, 20:30] += 5000
    results = train_on(tmp_path, signal, np.where(rare, "target", "other"), *QUICK, tmin=-0.2)
    source, table, page = opened(tmp_path)
    averages = mean_responses(source, table, ["Cz", "Pz"], 0.8)
    wave = averages.means["target"][1]
    assert results["paradigm"] == "evoked"
    assert averages.points[wave.argmax()] == pytest.approx(0.3, abs=0.02)
    assert wave.max() == pytest.approx(7, abs=2)
    assert np.median(averages.margins["target"] / averages.margins["other"]) == pytest.approx(
        5**0.5, rel=0.1
    )
    assert "Evoked responses by class" in page
    assert "Score by repetitions" in page
    assert "Desynchronisation" not in page


def test_a_flicker_shows_in_its_own_class(tmp_path):
    labels, signal = np.arange(40) % 2, noise(40)
    signal += 10 * np.sin(2 * np.pi * np.where(labels, 17, 13)[:, None, None] * TIME)
    results = train_on(
        tmp_path, signal, np.array(["a", "b"])[labels], *QUICK, "data.frequencies={a: 13, b: 17}"
    )
    source, table, page = opened(tmp_path)
    averages = mean_spectra(source, table, results["channels"], (0, 1))
    assert [averages.points[curve.argmax()] for curve in averages.means.values()] == [13, 17]
    assert np.median(averages.means["a"]) == pytest.approx(10 * np.log10(100 / 64), abs=1)
    assert results["paradigm"] == "ssvep"
    assert "flicker frequencies" in page


def test_averaging_gaussian_evidence_gains_the_root_of_the_count():
    labels = np.arange(12_000) % 4 == 0
    odds = np.random.default_rng(0).normal(size=len(labels)) + 0.5 * labels
    outputs = 1 / (1 + np.exp(np.column_stack([odds, -odds])))
    task = task_of(table_of(np.where(labels, "b", "a")), "within_subject")
    scores = score_by_repetitions(task, Predictions.of([np.arange(len(labels))], [outputs]))
    for count in (1, 4, 10):
        assert scores[count] == pytest.approx(norm.cdf(0.5 * (count / 2) ** 0.5), abs=0.025)
