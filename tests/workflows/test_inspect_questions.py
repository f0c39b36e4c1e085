"""Where a folder is open to several readings, inspect asks, training waits, and answers lead on."""

import csv
import io
import shutil

import numpy as np
import pytest

import eegdl
from eegdl.cli.main import main
from eegdl.configuration import resolve
from eegdl.data.trials.loading import load_raw
from eegdl.text.yaml import load_yaml, read_yaml
from support.own_files import NAMES, answered, make_raw, microvolts, start, write_raw, write_rows


def save(path, seed, seconds=6, channels=NAMES, sfreq=128, added=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    signal = microvolts(seed, seconds, len(channels), sfreq) + added
    np.savez(path.with_suffix(".npz"), data=signal, sfreq=sfreq, channels=channels, unit="uV")


def save_all(root, names, **options):
    for seed, name in enumerate(names):
        save(root / name, seed, **options)
    return root


STATES = [f"s{person}_{state}" for person in (1, 2, 3) for state in ("calm", "sad")]


def classes_in_folders(root):
    return save_all(root, [f"set_{kind}/{kind}{n}" for kind in "ZO" for n in (1, 2, 3)])


def two_steps_per_trial(root):
    rng = np.random.default_rng(0)
    steps = [((0, rng.choice(["1", "2"])), (1.5, rng.choice(["21", "22"]))) for _ in range(24)]
    cues = [(1 + 3 * n + delay, str(code)) for n, own in enumerate(steps) for delay, code in own]
    return write_raw(root / "a_raw.fif", make_raw(microvolts(0, 76), cues=cues))


def codes_that_take_turns(root):
    cues = [(1 + 2 * n, "12"[n % 2]) for n in range(12)]
    return write_raw(root / "a_raw.fif", make_raw(microvolts(0, 28), cues=cues))


def copy_under_another_label(root):
    save_all(root, [*STATES, "s4_calm", "s4_sad"])
    shutil.copy(root / "s1_calm.npz", root / "s2_sad.npz")
    return root


def one_file_with_few_channels(root):
    save(save_all(root, STATES) / "s4_calm", 9, channels=["Cz"])
    return root


def one_file_at_another_rate(root):
    save(save_all(root, STATES) / "s4_calm", 9, sfreq=100)
    return root


def line_in_one_state(root):
    line = 8 * np.sin(2 * np.pi * 22 * np.arange(15 * 128) / 128)
    for seed, name in enumerate(STATES):
        save(root / name, seed, 15, added=line * name.endswith("sad"))
    return root


def mostly_unreadable(root):
    for number in range(4, 11):
        (save_all(root, STATES) / f"s{number}_sad.npz").write_bytes(b"PK" * 20_000)
    return root


def features_among_recordings(root):
    save_all(root, [f"features/{n}" for n in "ab"], channels=["ch1", "ch2"])
    return save_all(root, STATES)


def table_of_people(root):
    save_all(root, [f"{person}_2_1" for person in (1, 2, 3, 4)])
    rows = [["id", "sex", "kind"], *zip("1234", "mmff", "abab", strict=True)]
    return write_rows(root / "people.csv", rows).parent


@pytest.mark.parametrize(
    ("write", "key"),
    [
        (classes_in_folders, "pattern"),
        (two_steps_per_trial, "events"),
        (codes_that_take_turns, "events"),
        (copy_under_another_label, "exclude"),
        (one_file_with_few_channels, "channels"),
        (one_file_at_another_rate, "resample"),
        (line_in_one_state, "paradigm"),
        (mostly_unreadable, "exclude"),
        (features_among_recordings, "exclude"),
        (table_of_people, "target"),
        (lambda root: save_all(root, ["s1_calm", "s2_sad"]), "pattern"),
    ],
)
def test_training_waits_and_every_answer_leads_on(tmp_path, write, key):
    path = write(tmp_path)
    found = eegdl.inspect(path)
    assert (found["questions"], found["trials"]) == ([f"data.{key}"], {})
    with pytest.raises(eegdl.EegdlError):
        load_raw(resolve(load_yaml(found["starter"], "the starter")).data)
    for answer in found["question_details"][0]["answers"]:
        assert f"data.{key}" not in eegdl.inspect(path, *answer["settings"])["questions"]


def test_unknown_people_hold_out_recordings(tmp_path):
    found = answered(classes_in_folders(tmp_path), "Nobody knows", "set_O")
    trials, folds = start(found)
    assert (found["subjects"], trials.classes) == ([], ("set_O", "set_Z"))
    held_out = [trials.table["recording"].iloc[fold.test].unique().tolist() for fold in folds]
    assert sorted(held_out) == [[number] for number in range(6)]


def test_a_bare_folder_asks_what_inspect_asks(tmp_path):
    asked = eegdl.inspect(classes_in_folders(tmp_path))["question_details"][0]
    with pytest.raises(eegdl.EegdlError) as error:
        load_raw(resolve("files", f"data.path={tmp_path}").data)
    assert all(answer["meaning"] in str(error.value) for answer in asked["answers"])


def test_the_steps_of_a_trial_are_offered_apart(tmp_path):
    path = two_steps_per_trial(tmp_path)
    assert start(answered(path, "markers 1 "))[0].classes == ("1", "2")
    assert start(answered(path, "markers 21 "))[0].classes == ("21", "22")


@pytest.mark.parametrize(
    "marker", ["trial_{0}_{1}", '{{"label": "ON_{1}", "payload": {{"trial": {0}, "led": 1}}}}']
)
def test_markers_that_hold_a_counter_are_offered_without_it(tmp_path, marker):
    order = np.random.default_rng(0).permutation(["up", "down"] * 6)
    cues = [(1 + 2 * n, marker.format(n, name)) for n, name in enumerate(order)]
    path = write_raw(tmp_path / "a_raw.fif", make_raw(microvolts(0, 28), cues=cues))
    trials, _ = start(answered(path, "The markers"))
    assert [label.endswith("up") for label in trials.table["label"]] == list(order == "up")
    with pytest.raises(eegdl.EegdlError, match="fits both"):
        eegdl.inspect(path, "data.events={a: '*l*', b: '*up*'}")


def test_a_line_is_a_flicker_only_if_the_user_says_so(tmp_path):
    assert answered(line_in_one_state(tmp_path), "No")["paradigm"] == "state"
    assert answered(tmp_path, "Yes")["config"]["data"]["frequencies"] == {"sad": 22}


def test_one_of_two_versions_can_be_chosen(tmp_path):
    save_all(tmp_path, [f"{version}/{name}" for version in ("raw", "clean") for name in STATES])
    found = answered(tmp_path, "use only raw")
    assert (found["config"]["data"]["exclude"], len(start(found)[0])) == (["clean"], 18)


def test_a_copy_makes_no_further_person(tmp_path):
    shutil.copy(save_all(tmp_path, STATES) / "s2_sad.npz", tmp_path / "s0_sad.npz")
    found = eegdl.inspect(tmp_path)
    assert found["subjects"] == start(found)[0].table["subject"].unique().tolist() == list("123")


def test_the_starter_leaves_dead_channels_out(tmp_path):
    for seed, name in enumerate(STATES):
        save(tmp_path / name, seed, added=microvolts(seed, 6) * np.array([[0], [-1], [0]]))
    assert list(start(eegdl.inspect(tmp_path))[0].channels) == ["C3", "C4"]


def test_a_file_per_channel_is_one_recording(tmp_path):
    for seed, name in enumerate(STATES[:4]):
        for channel, row in zip(NAMES, microvolts(seed, 6), strict=True):
            write_rows(tmp_path / "study" / name / f"{channel}.txt", row[:, None].tolist())
    found = eegdl.inspect(tmp_path / "study", "data.sfreq=128", manifest=tmp_path / "m.csv")
    for own in (found, eegdl.inspect(tmp_path / "m.csv", "data.sfreq=128")):
        trials, _ = start(own)
        rows = [trials.channels.index(name) for name in NAMES]
        assert trials.table["recording"].nunique() == 4
        window = np.asarray(trials.signal)[3][rows, trials.frame.window]
        np.testing.assert_allclose(window, microvolts(1, 6)[:, :256], atol=1e-4)
    write_rows(tmp_path / "study" / "s1_calm" / "Cz.txt", microvolts(9, 5)[0, :, None].tolist())
    assert "640 samples" in " ".join(
        eegdl.inspect(tmp_path / "study", "data.sfreq=128")["problems"]
    )


def test_a_short_file_is_one_trial(tmp_path):
    for seed in range(8):
        folder = tmp_path / ("left", "right")[seed % 2]
        folder.mkdir(exist_ok=True)
        np.save(folder / f"{1601748606 + seed}.npy", microvolts(seed, 1.5, 8))
    trials, _ = start(answered(tmp_path, "128 Hz", "All files are of one person"))
    assert (len(trials), trials.frame.length, len(trials.channels)) == (8, 192, 8)
    bare = resolve("files", f"data.path={tmp_path}", "data.sfreq=128", "data.pattern={label}/*")
    assert bare.data.window == (0, 1.5)


def test_the_manifest_survives_a_spreadsheet(tmp_path):
    names = ["=Zoé, 1", "@b;2", "-c 3", "d"]
    manifest = tmp_path / "tables" / "list.csv"
    eegdl.inspect(save_all(tmp_path / "study", names), manifest=manifest)
    header, *rows = csv.reader(io.StringIO(manifest.read_text("utf-8-sig")))
    assert (header[:2], {row[1] for row in rows}) == (["file", "subject"], {""})
    assert eegdl.inspect(manifest)["questions"] == ["data.people"]
    for number, row in enumerate(rows):
        row[1], row[4] = f"0{number // 2}", ("'=a", "b")[number % 2]
    with manifest.open("w", encoding="cp1252", newline="") as file:
        csv.writer(file, delimiter=";").writerows([header, *rows])
    found = eegdl.inspect(manifest)
    assert (found["subjects"], found["labels"]) == (["0", "1"], {"=a": 2, "b": 2})
    assert (len(start(found)[0]), found["ignored"]) == (12, [])
    with pytest.raises(eegdl.EegdlError, match="exists"):
        eegdl.inspect(tmp_path / "study", manifest=manifest)


@pytest.mark.parametrize(
    ("typed", "people"),
    [
        ("\n99\ndata.pattern={nonsense}\n1\n1\n", "unknown"),
        ("'data.pattern={label}/?{subject}.npz' data.window=[0, 3]\n", None),
    ],
)
def test_a_terminal_is_asked_and_its_answers_are_written(tmp_path, monkeypatch, typed, people):
    keyboard = io.StringIO(typed)
    monkeypatch.setattr(keyboard, "isatty", lambda: True)
    monkeypatch.setattr("sys.stdin", keyboard)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    study = classes_in_folders(tmp_path / "study")
    assert main(["inspect", str(study), "--out", str(tmp_path / "a.yaml")]) == 0
    starter = read_yaml(tmp_path / "a.yaml")
    assert starter["data"].get("people") == people
    assert load_raw(resolve(starter).data).classes == ("set_O", "set_Z")
    assert main(["inspect", str(study), "--out", str(tmp_path / "b.yaml")]) == 0
    assert "FILL IN" in (tmp_path / "b.yaml").read_text()


def test_a_reader_gets_the_files_of_any_suffix(tmp_path, monkeypatch):
    (tmp_path / "lab_format.py").write_text(
        "import numpy as np\n"
        "def read(path):\n"
        "    return {'X': np.fromfile(path).reshape(3, -1), 'sfreq': 128}\n"
    )
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study").mkdir()
    (tmp_path / "study" / "protocol.pdf").write_bytes(bytes(10**6))
    for seed, name in enumerate(STATES):
        microvolts(seed, 6).tofile(tmp_path / "study" / f"{name}.f64")
    with pytest.raises(eegdl.EegdlError, match=r"data\.reader"):
        eegdl.inspect("study")
    trials, _ = start(eegdl.inspect("study", "data.reader=lab_format:read"))
    assert (len(trials), trials.classes) == (18, ("calm", "sad"))
