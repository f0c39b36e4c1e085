"""``data.extra``: further studies train in every fit, and are never scored."""

import numpy as np
import pytest

import eegdl
from eegdl import EegdlError
from eegdl.configuration import as_plain, resolve
from eegdl.data.extra import extended_fold, joined_trials
from eegdl.data.splits import make_folds
from eegdl.data.trials.loading import load_trials
from eegdl.models.pipelines.classifier import PipelineClassifier
from eegdl.reporting.methods import methods
from eegdl.runs.folder import RunFolder
from eegdl.training import network
from support.tiny import tiny_config, tiny_train

CHANNELS = ["C3", "C4", "Cz", "Pz"]


def study(file, seed, people="12", count=16, classes="ab", sfreq=128, order=(0, 1, 2, 3), gain=1):
    """Write ready-cut trials in which class ``b`` has three times the amplitude at C3."""
    labels = np.resize(list(classes), count * len(people))
    X = np.random.default_rng(seed).normal(0, 10, (len(labels), 4, 2 * sfreq))
    X[labels == "b", 0] *= 3
    names, subjects = [CHANNELS[row] for row in order], np.repeat(list(people), count)
    X = gain * X[:, list(order)]
    np.savez(file, X=X, y=labels, subjects=subjects, channels=names, sfreq=sfreq, unit="uV")
    return {"source": "files", "path": str(file)}


def settings(folder, extra, **data):
    own = study(folder / "own.npz", 0) | {"window": [0, 2], "extra": extra, **data}
    split = {"scheme": "leave_one_subject_out"}
    return {"data": own, "model": {"name": "tangent_lr"}, "split": split, "eyes_control": False}


@pytest.mark.parametrize("weight", [1, 0.5, 4])
def test_studies_get_the_runs_cap_rate_and_classes_and_their_weight(tmp_path, weight):
    other = study(tmp_path / "x.npz", 1, "123", 30, "cba", sfreq=200, order=(3, 2, 1, 0))
    config = resolve(settings(tmp_path, other | {"weight": weight}))
    own = load_trials(config.data)
    joined = joined_trials(config.data, own)
    is_extra = joined.table["study"].to_numpy() == 1
    assert joined.signal.shape == (32 + 60, 4, 256)
    assert joined.table["subject"].nunique() == 5
    np.testing.assert_array_equal(joined.signal[:32], own.signal[:])
    spread = joined.signal[is_extra].std(axis=2)
    np.testing.assert_array_equal(spread[:, 0] > 2 * spread[:, 3], joined.labels[is_extra] == 1)
    fold = make_folds(own, config.split)[0]
    longer = extended_fold(config.data, joined, fold)
    assert set(longer.train) == {*fold.train, *range(32, 92)}
    assert is_extra[longer.train].sum() == weight * (~is_extra[longer.train]).sum()
    assert longer.test is fold.test
    assert longer.validation is fold.validation


def test_every_fit_learns_from_the_study_and_none_scores_it(tmp_path, monkeypatch):
    shares, fit = [], PipelineClassifier._fit

    def spy(self, learnt, features, trials, index, groups):
        shares.append(trials.table["study"].iloc[index].mean())
        fit(self, learnt, features, trials, index, groups)

    monkeypatch.setattr(PipelineClassifier, "_fit", spy)
    config, out = settings(tmp_path, study(tmp_path / "x.npz", 1)), tmp_path / "run"
    results = eegdl.train(config, "model.search={penalty: [1, 2]}", out=out, jobs=1)
    run = RunFolder.open(out)
    assert len(shares) > 2
    assert set(shares) == {0.5}
    assert results["n_trials"] == len(run.predictions()) == 32
    assert any("data.extra" in caveat for caveat in results["caveats"])
    assert "a further study" in methods(run.config, run.results())
    assert len(run.decoder(0).seen["recordings"]) == 1 + 2
    assert "path" not in run.decoder(0).config.data.extra[0]

    study(tmp_path / "x.npz", 2)
    with pytest.raises(EegdlError, match="A further study has changed"):
        eegdl.train(config, "model.search={penalty: [1, 2]}", out=out, jobs=1)


def test_a_network_is_told_the_study_and_its_weights_remember_it(tmp_path, monkeypatch):
    modules, made = [], network.EEGDataModule
    monkeypatch.setattr(
        network, "EEGDataModule", lambda *a, **k: modules.append(made(*a, **k)) or modules[-1]
    )
    other = {"source": "simulated", "subjects": "7-8", "runs": 1, "trials": 12}
    small = "data.channels=C3,Cz,C4", "train.epochs=1"
    extra = {"data.extra": other, "train.batch_info": True}
    tiny_train(tmp_path / "first", *small, extra, only_fold=0)
    assert modules[0].dataset().batch(np.arange(48))[2]["study"].sum() == 24
    start = f"train.init={tmp_path / 'first/folds/0/model.pt'}"
    with pytest.raises(EegdlError, match="trained on subject 7"):
        tiny_train(tmp_path / "second", *small, "data.subjects=7-10", start)


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"seed": 0, "people": "78"}, "subject 1, .* the same recording"),
        ({"seed": 0, "people": "78", "gain": 2, "order": (1, 0, 3, 2)}, "the same signal"),
        ({"seed": 1, "classes": "xy"}, "Classes are matched by name"),
        ({"seed": 1, "order": (0, 1, 2)}, r"study 1 of data.extra .* missing channel Pz"),
    ],
)
def test_a_study_that_leaks_or_does_not_fit_is_refused_before_the_run(tmp_path, other, words):
    with pytest.raises(EegdlError, match=words):
        eegdl.train(settings(tmp_path, study(tmp_path / "x.npz", **other)), out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_presets_and_files_are_spelled_out_once(tmp_path):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab.yaml").write_text("data: {source: files, path: lab, band: [1, 5]}")
    (tmp_path / "run.yaml").write_text("extends: demo\ndata: {extra: [lab.yaml, physionet-cnn1d]}")
    config = resolve(tmp_path / "run.yaml", "data.band=[8,30]")
    lab, public = config.data.extra_settings()
    assert (lab.path, lab.band, public.source) == (str(tmp_path / "lab"), (8, 30), "physionet")
    assert resolve(as_plain(config)) == config
    for wrong, words in (("nowhere", "neither a preset"), ("{weight: 0}", "from 0.1 to 10")):
        with pytest.raises(EegdlError, match=words):
            tiny_config(f"data.extra={wrong}")
    with pytest.raises(EegdlError, match="serves one study"):
        eegdl.datamodule("demo", "data.subjects=1-2", "data.extra=physionet-cnn1d")
