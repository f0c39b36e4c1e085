"""Check that what was read is a plausible study, whichever reader it came from."""

import math
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eegdl.data.readers import FORMATS, suffix_of
from eegdl.data.readers.health import FLAT
from eegdl.data.recording import Recording
from eegdl.errors import listed
from eegdl.schema import DataConfig
from eegdl.schema.questions import Answer, Question, QuestionError
from eegdl.signal.pieces import find_gaps, merge_spans
from eegdl.text.wording import percent

Window = tuple[float, float]

_SHORTEST_WINDOW = 0.25  # seconds; a shorter one is not worth offering


class _Health(NamedTuple):
    """What is kept of one recording.

    Attributes:
        dead: Its chosen channels that are flat or railed.
        holed: Its chosen channels that miss samples which other channels have.
        start: The second at which ``data.crop`` lets it begin.
        seconds: Its length from there.
        longest_window: Its whole length, or the length of one of its ready-cut trials.
        stretches: The start and stop in seconds of each unbroken stretch of real signal,
            shape (stretch, 2).
        cues: The seconds at which its trials are cued, shape (cue,); none if windows tile it.
        has_breaks: Whether something other than missing samples divides it.
    """

    name: str
    channels: tuple[str, ...]
    sfreq: float
    dead: frozenset[str]
    holed: frozenset[str]
    start: float
    seconds: float
    longest_window: float
    stretches: np.ndarray
    cues: np.ndarray
    has_breaks: bool

    def lost(self, window: Window) -> float:
        """Return the seconds that give no window; for cued trials, as their share of the whole."""
        slack, (starts, stops) = 1 / self.sfreq, self.stretches.T
        firsts, lasts = self.cues + window[0] + slack, self.cues + window[1] - slack
        # A window that leaves the recording, the crop or its ready-cut trial has its own message.
        is_inside = (firsts >= self.start) & (lasts <= self.start + self.seconds)
        if is_inside.any():
            reach = np.append(0, stops)[np.searchsorted(starts, firsts[is_inside], "right")]
            return self.seconds * float(np.mean(reach < lasts[is_inside]))
        lengths = stops - starts
        needed = min(window[1] - window[0], self.longest_window) - slack
        return self.seconds - float(lengths[lengths > needed].sum())


class Outcome:
    """Gathers facts about a study's recordings, and asks if most channels or signal are lost."""

    def __init__(self, data: DataConfig) -> None:
        self._data = data
        self._recordings: list[_Health] = []

    def add(self, recording: Recording, markers: Collection[str]) -> None:
        """Take note of a recording with the study's channels, and the markers of its trials."""
        cues = [e.onset for e in recording.events if e.name in markers and not self._data.tile]
        channels, gaps = recording.channels, find_gaps(recording.signal)
        missing = np.bincount(gaps[:, 0], gaps[:, 2] - gaps[:, 1], len(channels))
        span = recording.details.get("span")
        cropped_away = min(self._data.crop[0], recording.duration) if self._data.crop else 0
        self._recordings.append(
            _Health(
                recording.name,
                channels,
                recording.sfreq,
                frozenset(recording.details.get("dead_channels", ())) & set(channels),
                frozenset(channels[row] for row in np.flatnonzero(missing > missing.min())),
                cropped_away,
                recording.duration - cropped_away,
                span[1] - span[0] if span else recording.duration,
                _stretches(recording),
                np.array([] if span else cues),
                bool(recording.breaks) and not span,
            )
        )

    def check(self) -> None:
        """Raise a `QuestionError` if the recordings so far are no plausible study."""
        if self._recordings:
            self._check_channels()
            self._check_losses()

    def _check_channels(self) -> None:
        recordings, channels = self._recordings, self._recordings[0].channels
        dead = Counter(name for recording in recordings for name in recording.dead)
        if dead.total() <= len(recordings) * len(channels) / 2:
            return
        live = [name for name in channels if dead[name] <= len(recordings) / 2]
        answers = [Answer(f"Use only {listed(live)}", {"channels": live})] if live else []
        answers += self._leaving_out([r for r in recordings if len(r.dead) > len(channels) / 2])
        unusable = listed(name for name in channels if name not in live)
        text = (
            f"Most of the chosen channels carry no signal: {unusable} "
            "are flat or railed in most recordings. Which hold the EEG?"
        )
        otherwise = (
            "`eegdl inspect` lists the channels that were left out, and "
            "'data.channel_types={NAME: eeg}' brings one in."
        )
        examples = _examples([recording for recording in recordings if recording.dead])
        raise QuestionError(Question("channels", text, answers, examples, otherwise))

    def _check_losses(self) -> None:
        data, recordings = self._data, self._recordings
        share = _lost_share(recordings, data.window)
        if share <= data.max_loss:
            return
        damaged = [r for r in recordings if r.lost(data.window) > data.max_loss * r.seconds]
        answers = [
            *self._without_holed_channels(damaged),
            *self._without_clock(damaged),
            *self._shorter_window(),
            *self._leaving_out(damaged),
            Answer(
                "The rest is enough; go on",
                {"max_loss": min(math.ceil(20 * share + 0.5) / 20, 1.0)},
            ),
        ]
        text = (
            f"{percent(share)} of the signal is missing, flat, or broken into stretches that are "
            f"shorter than data.window={list(data.window)}, and would be dropped. "
            "What should be done?"
        )
        raise QuestionError(Question("max_loss", text, answers, _examples(damaged)))

    def _without_holed_channels(self, damaged: list[_Health]) -> list[Answer]:
        holed = set().union(*(recording.holed for recording in damaged))
        whole = [name for name in self._recordings[0].channels if name not in holed]
        meaning = f"Leave out {listed(sorted(holed))}, which miss samples"
        return [Answer(meaning, {"channels": whole})] if holed and whole else []

    def _without_clock(self, damaged: list[_Health]) -> list[Answer]:
        """Offer to read tables whose gaps may come from their times as unbroken."""
        columns = getattr(self._data, "columns", None) or {}
        tables = [r for r in damaged if FORMATS.get(suffix_of(Path(r.name))) == "delimited"]
        if not any(r.has_breaks for r in tables) or columns.get("time", "") is None:
            return []
        meaning = "No samples were lost, and the times only say when they arrived"
        return [Answer(meaning, {"columns": {**columns, "time": None}})]

    def _shorter_window(self) -> list[Answer]:
        start, stop = self._data.window
        length = stop - start
        while (length := length / 2) >= _SHORTEST_WINDOW:
            if _lost_share(self._recordings, (start, start + length)) <= self._data.max_loss:
                return [Answer(f"Use windows of {length:g} s", {"window": [start, start + length]})]
        return []

    def _leaving_out(self, bad: list[_Health]) -> list[Answer]:
        """Offer to exclude files of the user's folder, unless no other would be left."""
        folder = Path(self._data.path or "").expanduser().absolute()
        paths = dict.fromkeys(folder / recording.name for recording in bad)
        is_possible = self._data.source == "files" and folder.is_dir()
        if not (is_possible and 0 < len(paths) < len({r.name for r in self._recordings})):
            return []
        names = [
            path.relative_to(folder).as_posix() for path in paths if path.is_relative_to(folder)
        ]
        excluded = [*(getattr(self._data, "exclude", None) or ()), *names]
        return [Answer(f"Leave out {listed(names, 3)}", {"exclude": excluded})] if names else []


def _examples(recordings: list[_Health]) -> list[str]:
    return list(dict.fromkeys(Path(recording.name).name for recording in recordings))[:3]


def _lost_share(recordings: list[_Health], window: Window) -> float:
    return sum(r.lost(window) for r in recordings) / (sum(r.seconds for r in recordings) or 1)


def _stretches(recording: Recording) -> np.ndarray:
    """Return (stretch, 2) in seconds: the parts without a break, a missing sample or flat signal.

    BAD annotations do not divide a stretch: they are the user's own choice.
    """
    segments = recording.segments()
    flat = [(span.start, span.stop) for span in recording.bad if span.reason == FLAT]
    flat_spans = merge_spans(np.round(np.reshape(flat, (-1, 2)) * recording.sfreq).astype(int))
    edges = np.unique([*segments.ravel(), *flat_spans.ravel()])

    def lie_in(spans: np.ndarray) -> np.ndarray:
        return np.asarray(np.searchsorted(spans.ravel(), edges[:-1], "right") % 2 == 1)

    is_usable = lie_in(segments) & ~lie_in(flat_spans)
    return np.asarray(np.column_stack([edges[:-1], edges[1:]])[is_usable] / recording.sfreq)
