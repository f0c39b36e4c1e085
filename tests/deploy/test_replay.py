"""``data.background`` and ``replay``, on commands that are planted in continuous noise."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import eegdl
from eegdl import EegdlError
from eegdl.cli.main import main
from eegdl.configuration import resolve
from eegdl.data.trials.loading import load_raw, load_unfiltered
from eegdl.deploy.live.decisions import Decider
from eegdl.evaluation.commands import Passage, rates
from eegdl.runs.folder import RunFolder

SFREQ, SECONDS = 64, 130
ONSETS = 6 + 10 * np.arange(12)
EVENTS = {"left": "left", "right": "right"}


def write_study(folder, people=3, strength=30, faults=()):
    """Each event has 2 s of a rhythm on its class's channel. ``faults`` are of the last person."""
    folder.mkdir(exist_ok=True)
    rng = np.random.default_rng(0)
    for subject in range(1, people + 1):
        signal, rows = rng.normal(0, 10, (4, SECONDS * SFREQ)), rng.permutation(np.arange(12) % 2)
        bursts = dict(zip(ONSETS.tolist(), rows, strict=True))
        for onset, change in faults if subject == people else ():
            bursts[onset] = change(bursts.get(onset))
        for onset, row in bursts.items():
            if row is not None:
                signal[row, onset * SFREQ :][: 2 * SFREQ] += strength * np.sin(np.arange(2 * SFREQ))
        facts = {"sfreq": SFREQ, "channels": ["C3", "C4", "Cz", "Pz"], "unit": "uV"}
        np.savez(folder / f"s{subject}.npz", eeg=signal, **facts)
        events = {"onset": ONSETS, "duration": 2, "label": np.array([*EVENTS])[rows]}
        pd.DataFrame(events).to_csv(folder / f"s{subject}_events.csv", index=False)
    data = {"source": "files", "path": str(folder), "pattern": "s{subject}.npz", "events": EVENTS}
    return {"data": data | {"window": [0, 1], "background": "idle", "normalize": "none"}}


def train(study, out, *settings):
    eegdl.train(study, "model.name=tangent_lr", "eyes_control=false", *settings, out=out, jobs=1)
    return out


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """The tested person has two events with no rhythm, one with the other, and three unmarked."""
    root = tmp_path_factory.mktemp("planted")
    faults = [(16, lambda _: None), (56, lambda _: None), (86, lambda row: 1 - row)]
    faults += [(onset, lambda _: 0) for onset in (31, 71, 101)]
    study = write_study(root / "study", faults=faults)
    return train(
        study, root / "run", "split.scheme=fixed", "split.test_subjects=3", "data.band=null"
    )


def test_idle_trials_keep_clear_of_all_events_and_do_not_outnumber_them(tmp_path):
    study = write_study(tmp_path, people=1)
    data = resolve(study, "data.classes=[left]", "data.window=[0.25,1.25]").data
    trials = load_raw(data)
    assert trials.classes == ("left", "idle")
    assert trials.table["label"].value_counts().to_dict() == {"idle": 12, "left": 6}
    starts = trials.table.query("label == 'idle'")["onset"].to_numpy()[:, None] + 0.25
    assert ((starts + 1 <= ONSETS - 0.5) | (starts >= ONSETS + 2.5)).all()
    assert starts.min() < 15 < 115 < starts.max()
    assert load_unfiltered(data, (-1, 1.25)).table["onset"].equals(trials.table["onset"])
    with pytest.raises(EegdlError, match="background=idle finds no window"):
        load_raw(data.replace(window=(0, 7)))


def test_planted_commands_give_their_known_rates(planted, capsys):
    assert main(["replay", str(planted), "--threshold", "0.6", "--dwell", "0.5"]) == 0
    assert "75 (47–91)" in capsys.readouterr().out
    found = json.loads((planted / "replay.json").read_text())
    assert (found["hit_rate"], found["wrong_rate"]) == pytest.approx((9 / 12, 1 / 12))
    # Of the windows' 129.25 s, those within 2.75 s overlap each event.
    assert found["idle_minutes"] == pytest.approx((129.25 - 12 * 2.75) / 60)
    assert found["false_per_minute"] == pytest.approx(3 / found["idle_minutes"])
    assert 0.75 <= found["latency"] <= 1.5  # Part of a window, and the dwell.
    assert found["chance_hit_rate"] < 0.25
    file = planted.parent / "study" / "s3.npz"
    streamed = eegdl.stream(planted, fold=0, replay=file, threshold=0.6, dwell=0.5)["predictions"]
    assert [(row["onset"] + 1, row["predicted"]) for row in streamed][:11] == [
        (command["start"], command["name"]) for command in found["timeline"]["commands"]
    ][:11]
    assert len(streamed) == found["n_commands"] == 13
    assert "Without cues" in (planted / "report.html").read_text()


def test_predict_cuts_the_idle_trials_of_evaluation(planted):
    rows = pd.DataFrame(
        eegdl.predict(planted, planted.parent / "study/s3.npz", fold=0)["predictions"]
    )
    columns = ["onset", "label", "p_idle"]
    expected = RunFolder.open(planted).predictions()
    pd.testing.assert_frame_equal(rows[columns], expected[columns], atol=1e-4, check_dtype=False)


def test_noise_hits_by_chance_and_no_window_touches_a_training_trial(tmp_path, monkeypatch):
    study = write_study(tmp_path / "study", people=1, strength=0)
    settings = (
        "split.scheme=within_subject",
        "split.folds=2",
        "data.band=[8,28]",
        "data.background=null",
        "model.name=mdm",
    )
    run, seen = RunFolder.open(train(study, tmp_path / "run", *settings)), {}
    push = Decider.push

    def watched(self, chunk):
        for row in push(self, chunk):
            seen.setdefault(self, []).append(row["onset"])
            yield row

    monkeypatch.setattr(Decider, "push", watched)
    found = eegdl.replay(run.path)
    every = found["curve"][0]
    assert every["n_commands"] > 20
    assert every["intervals"]["hit_rate"][0] < every["chance_hit_rate"]
    trials = run.trials()
    for onsets, fold in zip(seen.values(), run.folds(), strict=True):
        distances = np.abs(np.subtract.outer(onsets, trials.table["onset"].to_numpy()[fold.train]))
        assert distances.min() >= 1 + 2 * trials.frame.margin / SFREQ
    assert not set.intersection(*map(set, seen.values()))


def test_no_window_touches_a_calibration_trial(tmp_path, monkeypatch):
    settings = ("split.scheme=fixed", "split.test_subjects=3", "split.calibration=6")
    study = write_study(tmp_path / "study")
    run = RunFolder.open(train(study, tmp_path / "run", *settings, "data.band=[8,28]"))
    push, onsets = Decider.push, []

    def watched(self, chunk):
        for row in push(self, chunk):
            onsets.append(row["onset"])
            yield row

    monkeypatch.setattr(Decider, "push", watched)
    eegdl.replay(run.path)
    trials = run.trials()
    learnt = trials.table.iloc[run.fold(0).train].query("subject == '3'")["onset"]
    assert len(learnt) == 6
    assert min(onsets) >= learnt.max() + 1 + 2 * trials.frame.margin / SFREQ


def test_a_threshold_is_chosen_without_the_signal_that_it_is_scored_on(planted, monkeypatch):
    """Only the last threshold catches anything in the first half, and the first in the second."""
    tally, calls = Passage.tally, []

    def rigged(self, fired, classes):
        calls.append(self)
        level, is_first = calls.count(self) - 1, self is calls[0]
        hits = 6 * (level == (12 if is_first else 0))
        return tally(self, fired[:0], classes[:0])._replace(hits=hits, latencies=[1.0] * hits)

    monkeypatch.setattr(Passage, "tally", rigged)
    found = eegdl.replay(planted, stride=2)
    assert max(point["hit_rate"] for point in found["curve"]) == 0.5
    assert (found["hit_rate"], found["thresholds"]) == (0, [0, 0.999])


def test_chance_is_that_of_commands_at_random_times():
    starts = np.arange(4000) / 4
    events = np.column_stack([np.arange(10, 990, 20), np.arange(10, 990, 20) + 4.25])
    rng, windows = np.random.default_rng(0), np.column_stack([starts, starts + 1])
    passage = Passage("1", windows, 0.5, 0.25, events, rng.integers(2, size=len(events)))
    fired = np.sort(rng.choice(4000, 200, replace=False))
    found = rates([passage.tally(fired, rng.integers(2, size=200))])
    # An event has 20 windows, each fires one time in 20, and half of the commands are right.
    assert found["chance_hit_rate"] == pytest.approx((1 - 0.95**20) / 2, abs=0.03)
    low, high = found["intervals"]["false_per_minute"]
    assert low < 12 < high
    overlapping = replace(passage, events=np.array([[1.0, 4], [3, 6]]), labels=np.array([0, 1]))
    tally = overlapping.tally(np.array([11, 12]), np.array([0, 1]))
    assert (tally.hits, tally.latencies) == (2, [3.25, 1.5])


def test_what_has_no_events_is_refused(tmp_path):
    signal = np.random.default_rng(0).normal(0, 10, (20, 2, 64))
    arrays = {"X": signal, "y": ["a", "b"] * 10, "sfreq": 64, "channels": ["C3", "C4"]}
    settings = ("model.name=tangent_lr", "split.folds=2", "eyes_control=false")
    eegdl.train("files", *settings, data=arrays, out=tmp_path, jobs=1)
    with pytest.raises(EegdlError, match="needs continuous recordings"):
        eegdl.replay(tmp_path)
