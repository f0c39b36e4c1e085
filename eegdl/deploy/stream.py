"""``stream``: decoding a live LSL stream, or a file that is replayed as one."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

from eegdl.data.recording import Recording, Span
from eegdl.data.sources import files
from eegdl.deploy.card import Card
from eegdl.deploy.inputs.arguments import (
    READING_KEYS,
    interpolating,
    keys_for,
    sort_inputs,
    validated,
)
from eegdl.deploy.inputs.reading import read_all
from eegdl.deploy.inputs.recordings import DEFAULT_STRIDE, note_rate, with_model_channels
from eegdl.deploy.live.decisions import Decider, Rules
from eegdl.deploy.live.lsl import DecisionOutlet, LiveSource
from eegdl.deploy.live.sources import replay_chunks
from eegdl.deploy.live.windows import Chunk
from eegdl.deploy.opening import Model, open_model
from eegdl.deploy.results import Row, Status, Streamed
from eegdl.errors import EegdlError, import_extra
from eegdl.models.ready import is_ready
from eegdl.notices import notice

_LIVE_KEYS = ("data.unit", "data.sfreq", "data.channel_names")
_LIVE_HISTORY = 1000
_REPLAY_CHUNK = 0.05  # Seconds.


def stream(
    model: str | Path,
    *settings: str | Mapping[str, Any],
    name: str | None = None,
    replay: Any = None,
    realtime: bool = False,
    chunk: int | None = None,
    stride: float = DEFAULT_STRIDE,
    smooth: int = 1,
    threshold: float = 0.0,
    dwell: float | None = None,
    refractory: float | None = None,
    check_signal: bool = True,
    outlet: str | None = None,
    duration: float | None = None,
    wait: float = 10.0,
    max_gap: float = 0.1,
    fold: int | None = None,
    subject: str | None = None,
    trust: bool = False,
    on_decision: Callable[[Row], None] | None = None,
    on_status: Callable[[Status], None] | None = None,
) -> Streamed:
    """Decode a sliding window until the file or ``duration`` ends, or until Ctrl-C.

    Args:
        model: An ONNX file, a run folder, a ``model.pt`` or a ready model.
        settings: How to read the signal, such as ``"data.unit=V"``.
        name: The LSL stream; by default the only one of type EEG.
        replay: A recording to play in place of a live stream: a file, MNE ``Raw``, or
            ``(channel, time)`` in microvolts.
        realtime: Replay at the recording's pace, not as fast as possible.
        chunk: Samples that the replay delivers at a time.
        stride: Seconds between windows.
        smooth: Average the outputs of this many windows.
        threshold: Predict None where the largest probability is lower.
        dwell: Seconds that a class must hold before it is a command. With this or
            ``refractory``, single commands take the place of a decision per window.
        refractory: Seconds that must pass after a command.
        check_signal: Withhold decisions while an electrode is faulty or the rate is wrong.
        outlet: The LSL stream of decisions: by default ``eegdl`` live, and none in a replay.
            Empty for none.
        duration: Stop after so many seconds.
        wait: Seconds to wait for the stream at the start.
        max_gap: Seconds by which a jittering timestamp may be late without counting as a gap.
        fold: Of a run, use this fold's model.
        subject: Of a run, use a model that is fitted on this person alone.
        trust: Allow importing a model class from outside eegdl that the run names.
        on_decision: Gets each decision as it is made. Without it they are returned as
            ``predictions``: all of a replay, and the last 1,000 of a live stream.
        on_status: Gets, after each chunk, the fault or None of each of the ``electrodes``, and the
            last window's ``decision`` or the reason why it was ``withheld``.

    Returns:
        The counts ``n_windows``, ``n_undecided`` and ``n_gaps``; the windows ``skipped`` by reason;
        ``caveats``; and the ``predictions``. Each decision has its ``onset`` in seconds,
        ``predicted``, and for classes ``p_<class>`` and ``confidence``. With commands, the
        ``predictions`` hold only those, and ``n_commands`` counts them.
    """
    live, limit = replay is None, math.inf if duration is None else duration
    _check_positive(chunk=chunk, duration=duration, wait=wait, max_gap=max_gap)
    options = _check_mode(model, settings, live, name, realtime or chunk is not None)
    if is_ready(model):
        from eegdl.deploy.ready import Cap, ReadyModel

        ready = ReadyModel(model, options, fold, subject)
        cap = (
            Cap(*_live(ready.card, options, name, max_gap).sites(wait))
            if live
            else ready.cap_of(sort_inputs([replay], ())[0])
        )
        scorer: Model = ready.model_for(cap)
    else:
        scorer = open_model(model, fold, trust, threads=1, subject=subject)
    card = interpolating(scorer.card, options)
    rules = Rules(stride, smooth, threshold, dwell, refractory, check_signal)
    rules.check(card)
    caveats = [*card.caveats_in_use(), *card.not_included]
    for caveat in caveats:
        notice(caveat)
    bad: tuple[Span, ...] = ()
    if live:
        chunks = _live(card, options, name, max_gap).chunks(wait, limit)
    else:
        recording = _recording(replay, card, options)
        chunks, bad = _replayed(recording, chunk, realtime, limit), recording.bad
    history: deque[Row] = deque(maxlen=_LIVE_HISTORY if live else None)
    listeners = [
        *_outlets("eegdl" if outlet is None and live else outlet, card),
        on_decision or history.append,
    ]
    decider = Decider(scorer, rules, bad)
    with suppress(KeyboardInterrupt):
        for piece in chunks:
            for decision in decider.push(piece):
                for listener in listeners:
                    listener(decision)
            if on_status:
                on_status(decider.status)
    result: Streamed = {
        **card.in_use(),
        "n_windows": decider.decided + decider.undecided,
        "n_undecided": decider.undecided,
        "n_gaps": decider.gaps,
        "skipped": dict(decider.skipped),
        "caveats": caveats,
        "predictions": list(history),
    }
    if rules.gives_commands:
        result["n_commands"] = decider.commands
    return result


def _check_positive(**positive: float | None) -> None:
    for key, value in positive.items():
        if value is not None and not value > 0:
            raise EegdlError(
                f"--{key.replace('_', '-')} {value:g} is not possible. Give more than 0."
            )


def _check_mode(
    model: str | Path, settings: tuple[Any, ...], live: bool, name: str | None, paced: bool
) -> dict[str, Any]:
    """Refuse what has no effect on a live stream or on a replay, and return the settings."""
    keys = (*(_LIVE_KEYS if live else READING_KEYS), "data.interpolate")
    others, options = sort_inputs(settings, keys_for(model, keys))
    if others:
        raise EegdlError(
            f"{others[0]} is not a KEY=VALUE setting. To play a file, use --replay FILE."
        )
    if live and paced:
        raise EegdlError("--realtime and --chunk apply to a replay. Add --replay FILE.")
    if not live and name:
        raise EegdlError("--name chooses a live stream, and --replay a file. Give one of them.")
    return options


def _live(card: Card, settings: dict[str, Any], name: str | None, max_gap: float) -> LiveSource:
    given = {
        key.removeprefix("data."): value for key, value in settings.items() if key in _LIVE_KEYS
    }
    options = validated(files.Options, given, "data.").for_reading()
    return LiveSource(import_extra("mne_lsl.lsl", "lsl"), card, options, name, max_gap)


def _recording(replay: Any, card: Card, settings: dict[str, Any]) -> Recording:
    readings = read_all(sort_inputs([replay], ())[0], card, settings)
    first, *others = (reading.recording for reading in readings)
    if others:
        raise EegdlError(
            f"The replay holds {len(others) + 1} recordings. Replay a file that holds only one."
        )
    recording = with_model_channels(first, card)
    if recording.duration < card.signature.frame.length / card.sfreq:
        raise EegdlError(
            f"{first.name} lasts {recording.duration:g} s, less than the model's window. "
            "Replay a longer recording."
        )
    if card.is_online and recording.details.get("span"):
        raise EegdlError(
            f"{first.name} holds ready-cut trials, which online alignment follows trial by trial "
            "and not as a stream. Give it to `eegdl predict`."
        )
    note_rate(recording.name, recording.sfreq, card)
    return recording


def _replayed(
    recording: Recording, size: int | None, realtime: bool, limit: float
) -> Iterator[Chunk]:
    chunks = replay_chunks(recording, size or math.ceil(_REPLAY_CHUNK * recording.sfreq), realtime)
    return takewhile(lambda chunk: chunk.start / chunk.sfreq < limit, chunks)


def _outlets(name: str | None, card: Card) -> list[Callable[[Row], None]]:
    return [DecisionOutlet(import_extra("mne_lsl.lsl", "lsl"), name, card.classes)] if name else []
