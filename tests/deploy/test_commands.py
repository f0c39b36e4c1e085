"""``dwell`` and ``refractory`` turn a decision per window into single commands."""

import json

import pytest

import eegdl
from eegdl.cli.main import main
from eegdl.deploy.card import Card
from eegdl.deploy.live.decisions import Rules, Trigger
from support.deployed import person, write_fif

CARD = Card(classes=("a", "b", "i"), channels=("Cz",), sfreq=100, n_times=100, offset=0)


@pytest.mark.parametrize(
    ("dwell", "refractory", "windows", "commands"),
    [
        (0, 0, "aaaabb.b", "a...b..b"),
        (0.2, 0, "aabbbbbb.aaa", "....b......a"),
        (0.2, 0, "aa aa aaa", "........a"),  # A space is a window that got no decision.
        (0, 0.4, "ab.baaaaaaaaab", "a...a........b"),
        (0.1, 0.5, "aabbbbbb", ".a....b."),
    ],
)
def test_a_class_that_holds_is_one_command(dwell, refractory, windows, commands):
    trigger = Trigger(Rules(stride=0.1, dwell=dwell, refractory=refractory), CARD)
    fired = [
        name != " " and trigger.fires(round(number / 10, 6), None if name == "." else name)
        for number, name in enumerate(windows)
    ]
    assert (
        "".join(name if fires else "." for name, fires in zip(windows, fired, strict=True))
        == commands
    )


def test_stream_and_push_give_the_same_commands(aligned_onnx, tmp_path, capsys):
    recording = person(trials=3)
    every = eegdl.stream(aligned_onnx, replay=recording)
    assert "n_commands" not in every
    found = eegdl.stream(aligned_onnx, replay=recording, dwell=0.5, refractory=2)
    commands, windows = found["predictions"], every["predictions"]
    assert (found["n_windows"], found["n_commands"]) == (len(windows), len(commands))
    assert 2 <= len(commands) < 10
    for command in commands:
        held = [row for row in windows if 0 <= command["onset"] - row["onset"] <= 0.5]
        assert [row["predicted"] for row in held] == [command["predicted"]] * 3
    expected = [(row["onset"], row["predicted"]) for row in commands]
    decoder = eegdl.load(aligned_onnx, dwell=0.5, refractory=2)
    pushed = decoder.push(recording.signal, channels=recording.channels, last=True)
    file = write_fif(tmp_path / "me_raw.fif", recording)
    words = ["stream", aligned_onnx, "--replay", file, "--dwell", 0.5, "--refractory", 2]
    assert main([*map(str, words)]) == 0
    for rows in (pushed, map(json.loads, capsys.readouterr().out.splitlines())):
        assert [(row["onset"], row["predicted"]) for row in rows] == expected
