"""Whatever the configuration, the score recounts and every way of predicting equals evaluation.

``EEGDL_TEST_DRAWS=200`` draws more configurations than the few that are always run.
"""

import os
import shutil

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import eegdl
from eegdl.configuration import resolve
from eegdl.data.trials import IDENTITY
from eegdl.data.trials.loading import load_trials
from eegdl.evaluation.results import gather_predictions, gather_results
from eegdl.runs.folder import RunFolder
from eegdl.storage import write_csv, write_json
from eegdl.training.runners.dispatch import fit_fold

CHANNELS = ["C3", "C4", "Cz", "Pz", "Fz"]
DESIGNS = ("cues", "blocks", "recordings", "numbers", "ready-cut")
SECONDS = 40
RECOUNTS = {
    "accuracy": metrics.accuracy_score,
    "balanced_accuracy": metrics.balanced_accuracy_score,
    "mae": metrics.mean_absolute_error,
}


def write_study(folder, design, classes, sfreq, rng):
    """Write three people with a gain of their own, a burst of artefact and a gap in each file."""
    signals = {}
    for subject in "123":
        for run, whole in enumerate(classes * 2 if design in ("recordings", "numbers") else "xx"):
            gains = rng.uniform(0.7, 1.4, (5, 1))
            signal = (rng.normal(0, 10, (5, SECONDS * sfreq)) * gains).astype(np.float32)
            step = {"blocks": 6, "cues": 4}.get(design, 3)
            onsets = np.arange(1, SECONDS - step, step)
            labels = rng.permutation(np.resize(classes, len(onsets))) if whole == "x" else None
            for number, onset in enumerate(onsets):
                row = classes.index(whole if labels is None else labels[number])
                signal[row, onset * sfreq : (onset + step - 1) * sfreq] *= 1.3
            signal[1, 19 * sfreq : 21 * sfreq] *= 10
            file = folder / f"s{subject}_r{run}_{whole}.npz"
            facts = {"sfreq": sfreq, "channels": CHANNELS, "unit": "uV"}
            if design == "ready-cut":
                signal = np.stack([signal[:, (at - 1) * sfreq : (at + 2) * sfreq] for at in onsets])
                np.savez(file, X=signal, y=labels, tmin=-1, **facts)
            else:
                signal[:, 29 * sfreq : 29 * sfreq + rng.choice([0, 7])] = np.nan
                np.savez(file, eeg=signal, **facts)
            if design in ("cues", "blocks"):
                events = pd.DataFrame(
                    {"onset": onsets, "duration": 4 * (step == 6), "label": labels}
                )
                events.to_csv(folder / f"{file.stem}_events.csv", index=False)
            signals[subject, str(run)] = file, signal
    return signals


def draw_settings(design, classes, rng):
    def one(*values):
        return values[rng.integers(len(values))]

    is_number, is_whole = design == "numbers", design in ("recordings", "numbers")
    model = one("tangent_lr", "bandpower_lr", "logpower", "tangent_lr" if is_number else "csp_lda")
    start, align = one(0, 0.25, -0.5), one("none", "none", "euclidean", "run", "online")
    band = one(None, [8, 28], [4, None])
    settings = {
        "data.source": "files",
        "data.pattern": "s{subject}_r{run}_" + ("{label}" if is_whole else "x") + ".npz",
        "data.window": [start, start + one(1, 1.5)],
        "data.channels": one(None, ["Cz", "C4", "C3"]),
        "data.resample": one(None, None, 72),
        "data.band": band,
        "data.notch": one(None, None, 30),
        "data.margin": band and one(None, 0.5),
        "data.baseline": one(None, None, [start, start + 0.25]),
        "data.reference": one("none", "average"),
        "data.align": align,
        "data.align_band": None if align == "none" else one(None, [6, 26]),
        "data.normalize": one("none", "trial", "sample"),
        "data.reject": one(None, {"sd": 5}),
        "data.crop": None if design == "ready-cut" else one(None, [2, 36]),
        "data.tile": design == "blocks",
        "model.name": model,
        "task": "regression" if is_number else "classification",
        "metric": "mae" if is_number else one("accuracy", "balanced_accuracy"),
        "split.scheme": one("subject_kfold", "within_subject"),
        "split.folds": 2,
    }
    if design in ("cues", "blocks"):
        settings["data.events"] = {name: name for name in classes}
        settings["data.background"] = one(None, "idle") if design == "cues" else None
    if model == "logpower":
        settings |= {"train.epochs": 1, "data.sliding": one(None, {"length": 0.75, "stride": 0.25})}
    return {key: value for key, value in settings.items() if value or key == "data.band"}


def evaluate(config, out):
    """Cross-validate, without the controls and the report."""
    run = RunFolder.start(out, config, load_trials(config.data))
    for fold in range(len(run.folds())):
        fit_fold(run, fold, trust=True)
    write_json(out / "results.json", gather_results(run))
    write_csv(out / "predictions.csv", gather_predictions(run))
    return run


def recount(table, score, outputs):
    """Average each unit's outputs, and then each subject's metric."""
    table = table.assign(unit=table.get("unit", table.index))
    units = table.groupby(["subject", "fold", "unit", "label"])[outputs].mean().reset_index()
    if score["metric"] == "mae":
        units["label"] = units["label"].astype(float)
    else:
        units["predicted"] = units[outputs].idxmax(axis=1).str.removeprefix("p_")
    people = units.groupby("subject")
    return np.mean([RECOUNTS[score["metric"]](own["label"], own["predicted"]) for _, own in people])


def assert_agree(rows, expected, keys, outputs):
    found = expected[keys].merge(pd.DataFrame(rows), "left", keys)
    np.testing.assert_allclose(found[outputs], expected[outputs], rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("seed", range(int(os.environ.get("EEGDL_TEST_DRAWS", len(DESIGNS)))))
def test_every_way_of_predicting_equals_evaluation(tmp_path, seed):
    rng, design, study = np.random.default_rng(seed), DESIGNS[seed % 5], tmp_path / "study"
    classes = ["1", "2", "4"] if design == "numbers" else ["b", "a", "c"][: rng.integers(2, 4)]
    sfreq, settings = int(rng.choice([64, 100])), draw_settings(design, classes, rng)
    study.mkdir()
    signals = write_study(study, design, classes, sfreq, rng)
    config = resolve({"data.path": str(study), **settings})
    run = evaluate(config, tmp_path / "run")
    table, score, data = run.predictions(), run.results()["score"], config.data
    outputs = (
        ["predicted"] if design == "numbers" else [f"p_{name}" for name in run.trials().classes]
    )
    if design == "numbers":
        table["predicted"] = table["predicted"].astype(float)
    assert score["value"] == pytest.approx(recount(table, score, outputs), abs=1e-6)

    tested = table.query("fold == 1")
    subject, number = tested[["subject", "run"]].iloc[-1]
    whole = eegdl.predict(run.path, study, fold=1)
    assert whole["n_labelled"] == len(run.trials())
    assert_agree(whole["predictions"], tested, IDENTITY, outputs)
    files = [file for (owner, _), (file, _) in signals.items() if owner == subject]
    file, signal = signals[subject, number]
    one = tested[(tested["subject"] == subject) & (tested["run"] == number)]
    rows = eegdl.predict(run.path, *files, fold=1)["predictions"]
    assert_agree([row for row in rows if row["recording"] == str(file)], one, ["onset"], outputs)

    if data.align in ("euclidean", "run"):
        return  # A file or a stream is aligned by calibration, which evaluation does not repeat.
    model = eegdl.export(run.path, fold=1)["out"]
    found = eegdl.predict(model, study, {"data.pattern": settings["data.pattern"]})
    assert_agree(found["predictions"], tested, IDENTITY, outputs)
    if design == "ready-cut":
        return
    if data.crop:
        signal = signal[:, : 36 * sfreq].copy()
        signal[:, : 2 * sfreq] = np.nan
    decoder = eegdl.load(model, stride=0.25, check_signal=False)
    pushed = pd.DataFrame(decoder.push(signal, sfreq=sfreq, channels=CHANNELS, last=True))
    # A stream decides at 0, 0.25, ... s, whereas a tile's cue may lie anywhere.
    on_grid = one[(one["onset"] >= 0) & (one["onset"] % 0.25 == 0)]
    assert_agree(pushed, on_grid, ["onset"], outputs)


def write_channels(folder, name, signal):
    for channel, row in zip(CHANNELS, signal, strict=True):
        np.savetxt(folder / f"{name}_{channel}.txt", row)


def write_long_table(folder, name, signal):
    table = pd.DataFrame(signal.T, columns=CHANNELS).assign(at=np.arange(len(signal.T)) / 64)
    table.melt("at", var_name="site", value_name="volts").to_csv(
        folder / f"{name}.csv", index=False
    )


def write_one_trial(folder, name, signal):
    np.save(folder / f"{name}.npy", signal[:, :64])


def write_own_format(folder, name, signal):
    signal.tofile(folder / f"{name}.bin")


LAYOUTS = {
    write_channels: {"pattern": "{subject}_{label}{run:d}_{channel}.txt"},
    write_long_table: {
        "pattern": "{subject}_{label}{run:d}.csv",
        "columns": {"time": "at", "channel": "site", "value": "volts"},
    },
    write_one_trial: {
        "pattern": "*_{label:1}*.npy",
        "people": "unknown",
        "channel_names": CHANNELS,
    },
    write_own_format: {"pattern": "{subject}_{label}{run:d}.bin", "reader": "bin_reader:read"},
}
READER = f"""import numpy as np
def read(path):
    return {{"X": np.fromfile(path).reshape(5, -1), "sfreq": 64, "channels": {CHANNELS}}}
"""


@pytest.mark.parametrize("write", LAYOUTS)
def test_files_of_any_layout_are_read_as_in_training(tmp_path, monkeypatch, write):
    rng, study = np.random.default_rng(0), tmp_path / "study"
    study.mkdir()
    for name in (f"{who}_{label}{run}" for who in "pq" for label in "ab" for run in "12"):
        write(study, name, rng.normal(0, 10, (5, 64 * 6)))
    (tmp_path / "bin_reader.py").write_text(READER)
    monkeypatch.syspath_prepend(tmp_path)
    data = {"source": "files", "path": str(study), "sfreq": 64, "window": [0, 1], **LAYOUTS[write]}
    config = resolve(
        {"data": data}, "model.name=tangent_lr", "split.scheme=subject_kfold", "split.folds=2"
    )
    run = evaluate(config, tmp_path / "run")
    tested, trust = run.predictions().query("fold == 0"), write is write_own_format
    copy = shutil.copytree(study, tmp_path / "copy")
    model = eegdl.export(run.path, fold=0, trust=trust)["out"]
    stated = {f"data.{key}": data[key] for key in ("pattern", "people", "reader") if key in data}
    for found in (
        eegdl.predict(run.path, study, fold=0, trust=trust),
        eegdl.predict(run.path, *sorted(study.iterdir()), fold=0, trust=trust),
        eegdl.predict(run.path, copy, fold=0, trust=trust),
        eegdl.predict(model, copy, stated),
    ):
        assert_agree(found["predictions"], tested, [*IDENTITY, "label"], ["p_a"])
        assert found["score"]["unit"] == run.results()["score"]["unit"]
    if trust:
        with pytest.raises(eegdl.EegdlError, match=r"--trust or repeat data\.reader=bin_reader"):
            eegdl.predict(model, study / "p_a1.bin")
        assert eegdl.predict(model, study / "p_a1.bin", trust=True)["n_windows"] == 21
