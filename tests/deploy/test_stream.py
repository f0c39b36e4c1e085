import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

import eegdl
from eegdl import EegdlError
from eegdl.cli import stream_display
from eegdl.cli.main import main
from eegdl.data.recording import Span
from eegdl.deploy.live import sources
from eegdl.deploy.live.decisions import Decider, Rules
from eegdl.deploy.live.timestamps import GapFinder
from eegdl.deploy.live.windows import Chunk, Resampler
from eegdl.deploy.onnx.model import OnnxModel
from eegdl.signal.resample import resample
from support.deployed import onsets, person, scores, with_nan, write_fif


@pytest.mark.parametrize("rates", [(250, 160), (128, 160), (1000, 125), (160, 160), (255.7, 80)])
def test_chunked_resampling_gives_the_same_samples(rates):
    rng = np.random.default_rng(0)
    signal = rng.normal(500, 20, (2, 700)).astype(np.float32)
    resampler = Resampler(*rates, start=0)
    pieces = [
        resampler.push(piece)
        for piece in np.split(signal, np.sort(rng.integers(1, 700, 90)), axis=1)
    ]
    pieces.append(resampler.push(signal[:, :0], last=True))
    np.testing.assert_allclose(np.hstack(pieces), resample(signal, *rates), atol=1e-4)


@pytest.mark.parametrize("rate", [250.01, 249.99, 500.02])
def test_a_stream_at_an_odd_rate_keeps_to_the_clock(rate):
    start = round(3600 * rate)
    wave = np.sin(2 * np.pi * np.arange(start, start + 150_000) / rate).astype(np.float32)
    resampler = Resampler(rate, 250, start)
    found = np.hstack([resampler.push(piece[None]) for piece in np.array_split(wave, 700)])[0]
    expected = np.sin(2 * np.pi * (resampler.first + np.arange(len(found))) / 250)
    np.testing.assert_allclose(found[20:], expected[20:], atol=0.02)  # Half a sample is 0.013.


@pytest.mark.parametrize("sfreq", [80, 250, 64])
@pytest.mark.parametrize("chunk", [1, 37, 100_000])
def test_replay_equals_predict_at_any_rate_and_chunk_size(plain_onnx, sfreq, chunk):
    recording = with_nan(person(trials=2, sfreq=sfreq), 5 * sfreq + 1, 5 * sfreq + 2)
    recording = with_nan(recording, 0, 900, channel="O1")  # Not a channel of the model.
    recording = replace(
        recording, breaks=(11 * sfreq + 3,), bad=(Span(14, 14.1, "BAD annotation"),)
    )
    expected = eegdl.predict(plain_onnx, recording, stride=0.33)
    found = eegdl.stream(plain_onnx, replay=recording, stride=0.33, chunk=chunk)
    assert onsets(found) == onsets(expected)
    np.testing.assert_allclose(scores(found), scores(expected), atol=1e-5)
    assert found["n_gaps"] == 2
    assert len(onsets(found)) > 25
    assert not [
        t for t in onsets(found) for gap in (5.02, 11.05, 14.05) if t + 0.55 < gap < t + 1.95
    ]


def test_smoothing_restarts_after_a_gap_and_the_threshold_abstains(plain_onnx):
    recording = with_nan(person(trials=2), 480, 490)
    single = eegdl.stream(plain_onnx, replay=recording, stride=1)
    first_after = onsets(single).index(6)
    expected = [
        scores(single)[max(i - 2, first_after if i >= first_after else 0) : i + 1].mean(axis=0)
        for i in range(single["n_windows"])
    ]
    confidence = np.max(expected, axis=1)
    threshold = confidence.mean()
    smooth = eegdl.stream(plain_onnx, replay=recording, stride=1, smooth=3, threshold=threshold)
    np.testing.assert_allclose(scores(smooth), expected, atol=1e-6)
    assert [row["predicted"] is None for row in smooth["predictions"]] == list(
        confidence < threshold
    )


def test_flat_signal_gives_no_decision(plain_onnx):
    recording = person(trials=2)
    result = eegdl.stream(
        plain_onnx, replay=replace(recording, signal=recording.signal * 0), stride=4
    )
    assert (result["n_windows"], result["skipped"]) == (0, {"all channels are flat": 5})


def test_memory_does_not_grow(plain_onnx):
    decider = Decider(OnnxModel.open(plain_onnx), Rules(stride=2, smooth=4))
    second = np.random.default_rng(0).normal(0, 10, (5, 250)).astype(np.float32)
    held = []
    tracemalloc.start()
    for number in range(400):
        list(decider.push(Chunk(second, 250.0, 250 * number)))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert decider.decided > 190
    assert held[-1] - held[99] < 100_000  # The signal between the two is 1.5 MB.


def test_a_realtime_replay_waits_for_each_chunks_last_sample(monkeypatch):
    class Clock:
        now = 100.0
        monotonic = staticmethod(lambda: Clock.now)
        sleep = staticmethod(lambda seconds: setattr(Clock, "now", Clock.now + seconds))

    monkeypatch.setattr(sources, "time", Clock)
    arrivals = [
        Clock.now - 100 for _ in sources.replay_chunks(person(trials=2), 480, realtime=True)
    ]
    assert arrivals == [6, 12, 18]


def test_one_lost_sample_is_a_gap_where_timestamps_are_exact():
    stamps, finder = 5000 + np.delete(np.arange(60), [20, 40, 41, 42]) / 250, GapFinder(250, 0.1)
    assert [finder.find(part).lost for part in (stamps[:20], stamps[20:])] == [{}, {0: 1, 19: 3}]


def test_jitter_is_no_gap_but_a_long_pause_and_a_clock_reset_are():
    finder, rng = GapFinder(250, 0.1), np.random.default_rng(0)
    chunks = np.arange(500).reshape(50, 10) / 250 + rng.uniform(0, 0.05, (50, 1))
    assert all(finder.find(chunk) == (10, {}) for chunk in chunks)
    after_pause = chunks[-1, -1] + 0.2 + np.arange(1, 100) / 250
    assert finder.find(after_pause[:10]) == (0, {})  # It may still turn out to be a burst.
    assert finder.find(after_pause) == (99, {0: 50})
    assert finder.find(chunks[-1] - 3600) == (10, {0: 0})


def test_the_command_writes_json_lines_and_nothing_else(aligned_onnx, tmp_path, capsys):
    file = write_fif(tmp_path / "me_raw.fif", person(trials=2))
    words = [
        "stream",
        str(aligned_onnx),
        "--replay",
        str(file),
        "--stride",
        "2",
        "--duration",
        "10",
    ]
    assert main(words) == 0
    out, err = capsys.readouterr()
    lines = [json.loads(line) for line in out.splitlines()]
    assert [line["onset"] for line in lines] == [0, 2, 4, 6]
    assert "needs calibration" in err
    assert main([*words, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["predictions"] == lines


def test_the_display_keeps_names_as_text_and_shows_a_stall(monkeypatch):
    display, console = stream_display.Display(0.25), Console(width=80)
    decision = {"onset": 1.0, "predicted": "[red]a", "p_[red]a": 0.75, "p_b": 0.25}
    display.update({"electrodes": {"C3": None}, "decision": decision, "withheld": None})
    with console.capture() as fresh:
        console.print(display)
    monkeypatch.setattr(stream_display.time, "monotonic", lambda: 1e12)
    with console.capture() as stale:
        console.print(display)
    assert fresh.get().count("[red]a") == 2
    assert "75%" in fresh.get()
    assert "No decision" in stale.get()
    electrodes = {"C3": None, "C4": "noisy"}
    display.update({"electrodes": electrodes, "decision": None, "withheld": "C4 is noisy"})
    with console.capture() as faulty:
        console.print(display)
    assert faulty.get().splitlines() == ["No decision: C4 is noisy.", "C3  C4 noisy"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stride": float("nan")}, "--stride"),
        ({"smooth": 0}, "--smooth 0"),
        ({"chunk": -1}, "--chunk -1"),
        ({"threshold": 70}, "not a probability"),
        ({"dwell": -1}, "--dwell -1"),
        ({"name": "amp"}, "Give one of them"),
        ({"replay": replace(person(), signal=person().signal[:, :50])}, "less than the model's"),
    ],
)
def test_mistakes_are_named(plain_onnx, options, message):
    with pytest.raises(EegdlError, match=message):
        eegdl.stream(plain_onnx, **{"replay": person(), **options})
