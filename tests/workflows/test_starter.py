"""The starter suits the paradigm, and trains to what was planted."""

import edfio
import mne
import numpy as np
import pytest

import eegdl
from eegdl.cli.main import main
from eegdl.configuration import resolve
from support.own_files import make_raw, microvolts, write_raw, write_rows
from support.paradigms import background, stages

REAR = ["O1", "Oz", "O2"]


def trained(found, folder, *settings):
    (folder / "starter.yaml").write_text(found["starter"], encoding="utf-8")
    quick = ("eyes_control=false", *settings)
    return eegdl.train(folder / "starter.yaml", *quick, out=folder / "run", jobs=1)


def write_cued(path, names, pace, response=lambda name, times: 0, count=12):
    """Write trials in a random order, with ``response`` added from each cue to the next."""
    rng, length = np.random.default_rng(0), round(pace * 128)
    order = rng.permutation(list(names) * count)
    signal = 10 * background(rng, 1, 3, (len(order) + 2) * length)[0]
    for trial, name in enumerate(order, 1):
        signal[:, trial * length :][:, :length] += response(name, np.arange(length) / 128)
    cues = [(trial * length / 128, name) for trial, name in enumerate(order, 1)]
    return write_raw(path, make_raw(signal, REAR, cues=cues))


def test_flickers_and_their_seconds_are_found_in_the_signal(tmp_path, capsys):
    hertz = {"left": 8.57, "right": 12, "rest": 0}

    def flicker(name, times):
        return 4 * np.sin(2 * np.pi * hertz[name] * times) * ((times > 3) & (times < 6.5))

    path = write_cued(tmp_path / "a_raw.fif", hertz, 8, flicker)
    found = eegdl.inspect(path)
    data = found["config"]["data"]
    assert (found["paradigm"], data["paradigm"], "band" in data) == ("ssvep", "ssvep", False)
    assert data["frequencies"] == pytest.approx({"left": 8.57, "right": 12}, abs=0.05)
    assert data["window"] == pytest.approx([3, 6.5], abs=1)
    assert "found in the signal: check them" in found["starter"]
    assert trained(found, tmp_path, "split.folds=2")["score"]["value"] > 0.85
    assert main(["inspect", str(path)]) == 0
    assert "ssvep: flicker frequencies were found" in capsys.readouterr().out


def test_every_one_of_many_flickers_is_a_class(tmp_path):
    hertz = {str(code): 9 + code / 2 for code in range(1, 13)}
    path = write_cued(
        tmp_path / "a_raw.fif", hertz, 4, lambda n, t: 6 * np.sin(2 * np.pi * hertz[n] * t), 6
    )
    assert eegdl.inspect(path)["config"]["data"]["frequencies"] == pytest.approx(hertz, abs=0.06)


def test_names_give_the_frequencies_with_or_without_a_starter(tmp_path):
    path = write_cued(tmp_path / "a_raw.fif", ["stim_8.57", "stim_12", "rest", "start"], 4)
    data = eegdl.inspect(path)["config"]["data"]
    assert data["frequencies"] == {"stim_8.57": 8.57, "stim_12": 12}
    assert set(data["events"]) == {"stim_8.57", "stim_12", "rest"}
    by_hand = {"data": {"path": str(path), "events": {"13Hz": "stim_12", "off": "rest"}}}
    config = resolve("files", by_hand, "model.name=auto")
    assert (config.data.paradigm, config.data.frequencies) == ("ssvep", {"13Hz": 13})


@pytest.mark.parametrize(
    ("names", "pace", "paradigm", "is_written", "window"),
    [
        (["left", "right"], 4, "motor", True, [0.5, 2.5]),
        (["target", "nontarget"], 4, "evoked", True, [0, 0.8]),
        (["1", "1", "1", "2"], 0.5, "evoked", True, [0, 0.8]),
        (["left", "right"], 0.5, "evoked", False, [0, 0.8]),
        (["1", "2"], 4, "motor", False, [0, 2.5]),
        (["W", "N2"], 30, "state", True, [0, 30]),
    ],
)
def test_the_paradigm_is_written_only_where_it_shows(
    tmp_path, names, pace, paradigm, is_written, window
):
    found = eegdl.inspect(write_cued(tmp_path / "a_raw.fif", names, pace))
    data = found["config"]["data"]
    assert (found["paradigm"], "paradigm" in data, data["window"]) == (paradigm, is_written, window)
    assert found["config"]["model"] == {"name": "auto"}


def test_ssvep_without_a_flicker_asks_for_the_frequencies(tmp_path):
    found = eegdl.inspect(write_cued(tmp_path / "a_raw.fif", "12", 4), "data.paradigm=ssvep")
    assert "set data.frequencies" in " ".join(found["problems"])


def test_a_wrong_guess_does_not_cost_an_early_wave(tmp_path):
    def wave(name, times):
        return 40 * (name == "face") * np.exp(-(((times - 0.2) / 0.05) ** 2))

    found = eegdl.inspect(write_cued(tmp_path / "a_raw.fif", ["face", "house"], 3, wave, 30))
    assert trained(found, tmp_path, "split.folds=2")["score"]["value"] > 0.85


@pytest.mark.parametrize(("people", "model"), [(8, "auto"), (4, "fb_tangent_lr")])
def test_a_numeric_target_gives_a_regression_that_trains(tmp_path, people, model):
    ages = np.linspace(20, 70, people).round(1)
    for number, age in enumerate(ages):
        signal = microvolts(number, 10) * np.array([[1], [1], [np.exp(age / 50)]])
        write_raw(tmp_path / "study" / f"s{number}_raw.fif", make_raw(signal, cues=[]))
    write_rows(tmp_path / "study" / "people.csv", [["subject", "age"], *enumerate(ages)])
    found = eegdl.inspect(tmp_path / "study", "data.target=age")
    assert (found["config"]["task"], found["config"]["model"]["name"]) == ("regression", model)
    assert found["trials"] == {"age": 5 * people}
    score = trained(found, tmp_path)["score"]
    assert (score["unit"], score["n_units"]) == ("subject", people)
    assert score["value"] < 0.6 * score["chance"]


def test_one_block_a_class_trains_and_claims_nothing(tmp_path):
    signal = microvolts(seconds=12)
    signal[0, 6 * 128 :] *= 3
    raw = make_raw(signal).set_annotations(mne.Annotations([0, 6], 6, ["open", "closed"]))
    found = eegdl.inspect(write_raw(tmp_path / "a_raw.fif", raw))
    assert found["trials"] == {"closed": 3, "open": 3}
    assert "within the same block" in " ".join(found["problems"])
    results = trained(found, tmp_path, "split.repeats=2")
    assert (results["score"]["p"], results["score"]["n_units"]) == (1, 2)
    assert "train and test on the same block" in " ".join(results["caveats"])


def write_night(folder):
    """Write 15 bouts of 30 or 60 s. REM has the EEG of wake, with moving eyes and a slack chin."""
    rng = np.random.default_rng(0)
    rhythms = {"W": 0, "2": 1, "R": 0}
    bouts = [(name, 1 + int(rng.integers(2))) for _ in range(5) for name in rhythms]
    epochs = np.array([name for name, length in bouts for _ in range(length)])
    eeg = np.hstack(stages([rhythms[name] for name in epochs], 8, seconds=30))
    dreams = np.repeat(epochs == "R", 30 * 128)
    eog, emg = rng.normal(0, 10, (2, len(dreams))) * [1 + 2 * dreams, 1 - 0.7 * dreams]
    names = ["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2", "EOG horizontal", "EMG submental"]
    signals = [
        edfio.EdfSignal(row, 128, label=name, physical_dimension="uV")
        for name, row in zip(names, [*eeg, eog, emg], strict=True)
    ]
    edfio.Edf(signals).write(folder / "PSG.edf")
    notes, onset = [], 0
    for name, length in [*bouts, ("?", 20)]:
        notes.append(edfio.EdfAnnotation(onset, 30 * length, f"Sleep stage {name}"))
        onset += 30 * length
    edfio.Edf([], annotations=notes).write(folder / "Hypnogram.edf")
    rows = [["file", "subject", "events"], ["PSG.edf", 1, "Hypnogram.edf"]]
    write_rows(folder / "manifest.csv", rows)
    return names, len(epochs)


def test_sleep_is_staged_by_block_with_eog_and_emg_as_inputs(tmp_path):
    names, n_epochs = write_night(tmp_path)
    plain = eegdl.inspect(tmp_path)
    assert (plain["paradigm"], plain["config"]["data"]["window"]) == ("state", [0, 30])
    assert list(plain["trials"]) == [f"Sleep stage {name}" for name in "2RW"]
    assert "average" in resolve(plain["config"]).values_of("data.reference")
    found = eegdl.inspect(tmp_path, {"data": {"channels": names}})
    assert set(resolve(found["config"]).values_of("data.reference")) == {"none"}
    results = trained(found, tmp_path)
    score = results["score"]
    assert (results["model"], results["channels"], results["n_trials"]) == ("auto", names, n_epochs)
    assert (score["unit"], score["n_units"], score["value"]) == ("block", 15, 1)
    assert score["p"] < 0.01


@pytest.mark.parametrize(
    ("name", "paradigm", "frequencies"),
    [
        ("ssvep-exo", "ssvep", {"2": 13, "3": 21, "4": 17}),
        ("openbci-bids", "motor", None),
        ("physionet/S001", "motor", None),
        ("muse-p300/subject2", "evoked", None),
    ],
)
def test_the_paradigms_of_real_recordings(real_data, name, paradigm, frequencies):
    found = eegdl.inspect(real_data / name)
    assert (found["paradigm"], found["questions"]) == (paradigm, [])
    assert found["config"]["data"].get("frequencies") == frequencies
