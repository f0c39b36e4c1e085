"""Choosing inside each fold."""

import numpy as np
import pytest
from sklearn.metrics import balanced_accuracy_score

import eegdl
from eegdl import EegdlError
from eegdl.configuration import as_plain, resolve
from eegdl.configuration.search import candidates
from eegdl.data.sources.simulated import Options, simulate
from eegdl.data.splits import overlapping
from eegdl.data.trials.loading import load_trials
from eegdl.models.pipelines.baselines import csp_lda
from eegdl.runs.folder import RunFolder
from eegdl.training import search
from eegdl.training.runners.dispatch import fit_fold
from support.tiny import TINY, fitted, tiny_config

CSP = ["model.name=csp_lda", "data.effect=0.9", "data.trials=24"]
BANDS = "search={data.band: [[45, 60], [8, 30]]}"


def fit(folder, *overrides, fold=0):
    config = tiny_config(*overrides)
    return fitted(folder, config, load_trials(config.data), fold)


def record(run, fold=0):
    return run.fit_record(fold)["details"]["search"]


@pytest.fixture
def fits(monkeypatch):
    """The configuration, trials and fold of each inner fit."""
    calls, original = [], search.fit_classifier
    monkeypatch.setattr(
        search, "fit_classifier", lambda *a, **k: calls.append(a[:3]) or original(*a, **k)
    )
    return calls


def test_every_way_to_write_a_search_gives_the_same():
    expected = tiny_config("search={train.lr: [1e-3, 1e-2]}")
    assert expected.search == {"train.lr": [0.001, 0.01]}
    for written in (
        "search.train.lr=[1e-3, 1e-2]",
        "Search.Train.LR=1e-3,1e-2",
        {"search": {"train": {"lr": (0.001, 0.01)}}},
    ):
        assert tiny_config(written) == expected
    assert resolve(as_plain(expected), "train.lr=0.5").search is None
    assert resolve(as_plain(expected), "search=null").search is None


@pytest.mark.parametrize("models", ["cnn1d,eegnet,csp_lda,crnn", "csp_lda,crnn,eegnet,cnn1d"])
@pytest.mark.parametrize("given", [[], ["train.lr=1e-4", "data.band=null", "model.filters=4"]])
def test_each_searched_model_is_what_it_would_be_in_a_grid(models, given):
    config = tiny_config(given, f"search.model.name={models}")
    grid = eegdl.configuration.resolve_grid("demo", TINY, given, f"model.name={models}")
    assert [item.config for item in candidates(config)] == [point for _, point in grid]
    assert resolve(as_plain(config)) == config


def test_a_key_multiplies_only_the_models_that_use_it_and_caveats_count_every_candidate():
    config = tiny_config("search={model.name: [csp_lda, cnn1d], train.epochs: [1, 2]}")
    assert [item.options for item in candidates(config)] == [
        {"model.name": "csp_lda"},
        {"model.name": "cnn1d", "train.epochs": 1},
        {"model.name": "cnn1d", "train.epochs": 2},
    ]
    assert "alignment" in tiny_config("search.data.align=none,euclidean").caveats()[1]


@pytest.mark.parametrize(
    ("written", "words"),
    [
        ("{data.subjects: [1, 2]}", "labels or subjects"),
        ("{data.reject: [true, false]}", "which trials"),
        ("{split.folds: [2, 3]}", "decides the folds"),
        ("{seed: [1, 2]}", "luck"),
        ("{train.lrr: [1]}", "Did you mean 'train.lr'"),
        ("{model.kernal: [3]}", "Did you mean 'model.kernel'"),
        ("{data.bands: [1]}", "Did you mean 'data.band'"),
        ("{train.lr: [0.1, fast]}", "train.lr=fast .* not valid"),
        ("{train.lr: 0.1}", "lists no values"),
        ("{train.lr: []}", "lists no values"),
        ("3", "lists no values"),
        ("{train.patience: [1, 2]}", "unused with this split.validation"),
        ("{model.name: [cnn1d, csp]}", "not a model"),
    ],
)
def test_mistakes_are_named(written, words):
    with pytest.raises(EegdlError, match=words):
        tiny_config(f"search={written}")


def test_the_planted_band_is_chosen_and_the_stored_model_is_that_candidate(tmp_path):
    results = eegdl.train("demo", TINY, CSP, BANDS, out=tmp_path / "run", jobs=1)
    assert [fold["details"]["search"]["best"] for fold in results["folds"]] == 2 * [
        {"data.band": [8, 30]}
    ]
    run, direct = RunFolder.open(tmp_path / "run"), fit(tmp_path / "direct", CSP)
    np.testing.assert_array_equal(run.scores(0)["test"], direct.scores(0)["test"])
    np.testing.assert_array_equal(run.as_fitted(0).raw_trials().signal, direct.raw_trials().signal)
    recording = simulate(Options(trials=24, effect=0.9), ("left_hand", "right_hand"))
    rows = eegdl.predict(run.path, recording, fold=0)["predictions"]
    np.testing.assert_allclose(
        [row["p_left_hand"] for row in rows], run.scores(0)["test"][:24, 0], atol=1e-4
    )
    fit_fold(run, None)
    assert run.decoder(None).config.data.band == (8, 30)
    assert eegdl.train(run.path / "config.yaml", out=run.path, jobs=1) == results


def test_model_search_keeps_its_measure_and_record(tmp_path):
    run = fit(tmp_path, CSP, "data.effect=0.4", "model.search={filters: [2, 6]}")
    trials, (first, second) = run.trials(), np.split(run.fold(0).train, 2)
    for row, filters in zip(record(run)["candidates"], (2, 6), strict=True):
        predicted = [
            csp_lda(filters=filters)
            .fit(trials.signal[a], trials.labels[a])
            .predict(trials.signal[b])
            for a, b in ((second, first), (first, second))
        ]
        expected = balanced_accuracy_score(trials.labels[run.fold(0).train], np.hstack(predicted))
        assert row["options"] == {"filters": filters}
        assert row["balanced_accuracy"] == pytest.approx(expected)
    assert run.as_fitted(0).config.model.options["filters"] == record(run)["best"]["filters"]


def test_finished_candidates_are_not_fitted_again(tmp_path, fits):
    overrides = ["train.epochs=2", "search={train.lr: [1e-9, 1e-2]}"]
    whole = fit(tmp_path / "whole", overrides)
    run = RunFolder.start(tmp_path / "broken", whole.config, whole.trials())

    def interrupt(stage):
        if stage.share > 0.45:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit_fold(run, 0, report=interrupt)
    fits.clear()
    fit_fold(run, 0)
    assert [config.train.lr for config, *_ in fits] == [0.01, 0.01]
    assert record(run) == record(whole)
    np.testing.assert_array_equal(run.scores(0)["test"], whole.scores(0)["test"])


def test_a_candidate_that_cannot_be_fitted_is_skipped_unless_all_are(tmp_path):
    short = ["data.window=[1,1.15]", "train.epochs=1"]
    run = fit(tmp_path / "some", short, "search.model.name=cnn1d,csp_lda")
    assert record(run)["best"] == {"model.name": "csp_lda"}
    assert "27 samples" in record(run)["candidates"][0]["failed"]
    with pytest.raises(EegdlError, match="27 samples"):
        eegdl.train("demo", TINY, short, "search.train.lr=0.1,0.2", out=tmp_path / "all", jobs=1)
    assert not (tmp_path / "all").exists()


def test_no_window_of_any_candidate_overlaps_a_held_out_one(tmp_path, fits):
    windows = "search.data.window=[0,2],[-3,6]"  # Cues are 7 s apart.
    run = fit(tmp_path, CSP, "split.scheme=within_subject", windows)
    assert len(fits) == 10
    for _, trials, inner in fits:
        assert not overlapping(trials, inner.train, inner.test).any()
        assert not overlapping(trials, np.append(inner.train, inner.test), run.fold(0).test).any()


def test_windows_are_matched_by_trial_or_refused(tmp_path):
    windows = "[-5,2],[0.5,2.5]"  # The first cue comes 4 s into a recording.
    run = fit(tmp_path / "run", CSP, "data.align=euclidean", f"search.data.window={windows}")
    own = run.variant(candidates(run.config)[1].config)
    every = load_trials(own.config.data)
    np.testing.assert_array_equal(own.trials().signal, every.signal[np.arange(96) % 24 > 0])
    with pytest.raises(EegdlError, match="lacks 4 of"):
        eegdl.train("demo", TINY, CSP, "search.data.window=[0,2],[-5,2]", out=tmp_path / "other")
    assert not (tmp_path / "other").exists()


def test_inner_splits_keep_groups_whole_and_need_two():
    groups, labels = np.arange(60) // 8, np.append(np.arange(59) % 3, 3)
    for targets in (labels, None):
        splits = search.inner_splits(targets, groups)
        assert sorted(np.concatenate([test for _, test in splits])) == list(range(60))
        assert not any(set(groups[train]) & set(groups[test]) for train, test in splits)
    assert not search.inner_splits(labels, np.zeros(60))
