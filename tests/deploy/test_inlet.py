"""The live source against a scripted stand-in for LSL, on a clock that the script drives."""

import re
import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest

import eegdl
from eegdl import EegdlError
from eegdl.deploy.live import lsl
from support.deployed import onsets, person, scores, with_nan

PERSON = person(trials=2)


@dataclass
class Amplifier:
    """A stream's description and its inlet. A script holds sample ranges, silences and errors."""

    script: list
    recording: object = PERSON
    name: str = "amp"
    stype: str = "EEG"
    unit: str | None = "microvolts"
    scale: float = 1.0
    named: bool = True
    clock: object = None
    declared: float | None = None
    dtype = np.float32
    sfreq = property(lambda self: self.declared or self.recording.sfreq)
    n_channels = property(lambda self: len(self.recording.channels))

    def get_channel_names(self):
        return list(self.recording.channels) if self.named else None

    def get_channel_units(self):
        return self.unit and [self.unit] * self.n_channels

    def open_stream(self, timeout):
        self.opened = True

    def get_sinfo(self, timeout):
        assert self.opened
        return self

    def pull_chunk(self, timeout):
        step = self.script.pop(0) if self.script else 1.0
        if isinstance(step, BaseException):
            self.network.streams.pop(0)
            self.network.streams += self.network.later
            raise step
        if isinstance(step, float):
            self.network.now += step
            step = range(0)
        seconds = np.array(step) / self.recording.sfreq
        stamps = 700 + (self.clock(seconds) if self.clock else seconds)
        return self.recording.signal.T[step] * self.scale, stamps


class Network:
    def __init__(self, streams, later):
        self.streams, self.later, self.now = list(streams), list(later), 0.0
        for stream in (*streams, *later):
            stream.network = self

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds

    def resolve_streams(self, timeout):
        self.now += timeout
        return self.streams

    def StreamInlet(self, info, **options):
        return info


@pytest.fixture
def live(plain_onnx, monkeypatch):
    def run(streams, *settings, later=(), **options):
        network = Network(streams, later)
        monkeypatch.setitem(sys.modules, "mne_lsl.lsl", network)
        monkeypatch.setattr(lsl, "time", network)
        return eegdl.stream(plain_onnx, *settings, stride=1, outlet="", duration=8, **options)

    return run


def assert_as_predicted(found, model, recording):
    expected = eegdl.predict(model, recording, stride=1)
    rows = [onsets(expected).index(onset) for onset in onsets(found)]
    assert len(rows) > 3
    np.testing.assert_allclose(scores(found), scores(expected)[rows], atol=1e-5)


@pytest.mark.parametrize(
    ("unit", "scale", "settings"),
    [
        ("V", 1e-6, []),
        ("-3", 1e-3, []),
        (None, 1e-6, []),
        ("0", 1, []),
        (None, 50, ["data.unit=0.02"]),
    ],
)
def test_units_are_converted(live, plain_onnx, unit, scale, settings):
    amplifier = Amplifier([range(10), range(10, 800)], unit=unit, scale=scale)
    assert_as_predicted(live([amplifier], *settings), plain_onnx, PERSON)


def test_a_stall_without_loss_is_no_gap(live, plain_onnx, capsys):
    found = live([Amplifier([range(400), 3.0, range(400, 800)])])
    assert (onsets(found), found["n_gaps"]) == (list(range(8)), 0)
    assert [row["timestamp"] for row in found["predictions"]] == pytest.approx(702 + np.arange(8))
    assert_as_predicted(found, plain_onnx, PERSON)
    assert "stalled" in capsys.readouterr().err


def test_lost_samples_and_a_reconnection_at_another_rate(live, plain_onnx):
    faster = PERSON.resampled(200).pick(list(range(22))[::-1])
    first = Amplifier([[*range(400), *range(401, 800)], RuntimeError("lost")])
    second = Amplifier([range(2400, 3600), KeyboardInterrupt()], faster, unit="V", scale=1e-6)
    found = live([first], later=[second])
    assert (onsets(found), found["n_gaps"]) == ([0, 1, 2, 5, 6, 7, 12, 13, 14, 15], 2)
    expected = scores(eegdl.predict(plain_onnx, faster, stride=1))
    np.testing.assert_allclose(scores(found)[-3:], expected[13:16], atol=1e-5)


def test_a_transient_after_a_reconnection_does_not_unsettle_the_unit(live):
    second = Amplifier([range(500, 900)], scale=1000)
    assert live([Amplifier([range(400), RuntimeError("lost")])], later=[second])["n_gaps"] == 1


def test_nameless_channels_take_the_users_names(live, plain_onnx):
    with pytest.raises(EegdlError, match="does not name its 22 channels"):
        live([Amplifier([], named=False)])
    names = f"data.channel_names={','.join(PERSON.channels)}"
    assert_as_predicted(live([Amplifier([range(800)], named=False)], names), plain_onnx, PERSON)


def test_the_stream_must_be_the_only_one_that_fits(live):
    markers = Amplifier([], replace(PERSON, sfreq=0), name="cues", stype="Markers")
    with pytest.raises(EegdlError, match=r"No LSL stream of type EEG.*cues \(Markers\)"):
        live([markers])
    with pytest.raises(EegdlError, match="not a signal at a regular rate"):
        live([markers], name="cues")
    both = [Amplifier([]), Amplifier([range(400)], name="other")]
    with pytest.raises(EegdlError, match="Several LSL streams fit: amp, other"):
        live(both)
    assert live(both, name="other")["n_windows"] == 3


def in_blocks(recording, size=10):
    return [range(start, start + size) for start in range(0, recording.signal.shape[1], size)]


def jittered(seconds):
    return seconds + np.random.default_rng(round(1e3 * sum(seconds))).uniform(0, 0.04)


@pytest.mark.parametrize("burst", [0.25, 0.5, 1.5])
def test_samples_that_are_stamped_in_bursts_are_no_gaps(live, plain_onnx, capsys, burst):
    amplifier = Amplifier(
        in_blocks(PERSON), clock=lambda t: (t // burst + 1) * burst + t % burst / 1e3
    )
    found = live([amplifier])
    assert (onsets(found), found["n_gaps"]) == (list(range(16)), 0)
    assert_as_predicted(found, plain_onnx, PERSON)
    assert "withheld" not in capsys.readouterr().err


def test_a_lost_burst_is_a_gap(live):
    script = [block for block in in_blocks(PERSON) if not 8 <= block[0] / 80 < 8.5]
    found = live([Amplifier(script, clock=lambda t: (t // 0.5 + 1) * 0.5 + t % 0.5 / 1e3)])
    assert (onsets(found), found["n_gaps"]) == ([*range(6), *range(8, 16)], 1)


@pytest.mark.parametrize(("declared", "clock"), [(40, None), (40, jittered), (125, jittered)])
def test_a_wrong_rate_withholds_decisions_until_it_is_stated(
    live, plain_onnx, capsys, declared, clock
):
    found = live([Amplifier(in_blocks(PERSON, 4), declared=declared, clock=clock)])
    assert found["n_windows"] == 0
    measured = re.search(r"declares \d+ Hz.* about ([\d.]+) Hz", capsys.readouterr().err)
    assert float(measured[1]) == pytest.approx(80, rel=0.1)
    stated = live(
        [Amplifier(in_blocks(PERSON, 4), declared=declared, clock=clock)], "data.sfreq=80"
    )
    assert (stated["n_windows"], stated["skipped"]) == (16, {})
    assert_as_predicted(stated, plain_onnx, PERSON)


def test_a_clock_that_steps_back_is_no_wrong_rate(live):
    amplifier = Amplifier(in_blocks(PERSON), clock=lambda t: jittered(t) - 2 * (t > 9))
    assert live([amplifier])["n_windows"] == 16


def test_signal_that_gives_no_window_says_why(live, capsys):
    assert live([Amplifier(in_blocks(PERSON)[::2])])["n_windows"] == 0
    assert re.search("No decision for 6 s: .* gaps.*--max-gap", capsys.readouterr().err)
    assert live([Amplifier(in_blocks(PERSON), with_nan(PERSON, 0, None))])["n_windows"] == 0
    assert "samples of C3 are missing" in capsys.readouterr().err
