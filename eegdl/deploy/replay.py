"""``replay``: how a run's models would behave live, measured on their held-out signal."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from eegdl.data.recording import Event, Recording, Span
from eegdl.data.sources.registry import get_source
from eegdl.data.trials.background import event_spans
from eegdl.data.trials.cutting import find_cues, mark_repeats, place
from eegdl.data.trials.store import read_members
from eegdl.deploy.card import Card
from eegdl.deploy.inputs.recordings import DEFAULT_STRIDE, Prepared, with_model_channels
from eegdl.deploy.live.decisions import Decider, Rules, Trigger
from eegdl.deploy.live.sources import replay_chunks
from eegdl.deploy.run_model import RunModel
from eegdl.design import RECORDING
from eegdl.errors import EegdlError, enough_memory, tally
from eegdl.evaluation import commands
from eegdl.evaluation.commands import Passage, ReplayRecord, ScoredReplay, Tally, Timeline
from eegdl.evaluation.finished import Finished
from eegdl.notices import notice
from eegdl.runs.folder import FORMAT_VERSION, RunFolder
from eegdl.schema.base import natural_key
from eegdl.signal.pieces import merge_spans
from eegdl.storage import plain, write_json
from eegdl.training.resources import limit_threads

_THRESHOLDS = (0.0, 0.4, 0.5, 0.55, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98, 0.99, 0.999)
_CHUNK_SECONDS = 10.0  # The decisions are the same at any size.
_CALIBRATION_SECONDS = 60.0
_TIMELINE_SECONDS = 120.0
_NOT_HELD_OUT = "not held out"


class Replayed(ReplayRecord):
    """The result of ``replay``."""

    out: str
    """The run folder."""


@enough_memory("the replay")
def replay(
    run: str | Path,
    *,
    stride: float = DEFAULT_STRIDE,
    smooth: int = 1,
    threshold: float | None = None,
    dwell: float = 0.0,
    refractory: float = 0.0,
    check_signal: bool = True,
    trust: bool = False,
) -> Replayed:
    """Play each fold's held-out signal to its model without cues, and score the commands.

    The result is stored as ``replay.json``, and added to the run's report.

    Args:
        run: A finished run folder of continuous recordings with events.
        stride: Seconds between windows.
        smooth: Average the outputs of this many windows.
        threshold: The probability that a command needs. By default each subject is scored at the
            threshold that does best on the others; a single subject, on their other signal.
        dwell: Seconds that a class must hold before it is a command.
        refractory: Seconds that must pass after a command.
        check_signal: Withhold decisions while an electrode is faulty, as ``stream`` does.
        trust: Allow importing code from outside eegdl that the run names.

    Returns:
        The shares of events whose first command is right (``hit_rate``) or wrong
        (``wrong_rate``), ``false_per_minute`` of idle signal, the median ``latency`` in seconds
        from an event's onset, and ``chance_hit_rate``, with their ``intervals``. The same for each
        of the ``subjects``, and as a ``curve`` over thresholds. The ``threshold`` to use live, a
        ``timeline`` of one recording, the windows ``skipped``, ``caveats`` and ``warnings``.
    """
    from eegdl.own.trust import require_trust
    from eegdl.reporting.report import report

    folder = RunFolder.open(run)
    verdict = Finished.of(folder).verdict
    require_trust(folder.config, folder.path, trust)
    player = _Player(folder, trust)
    rules = Rules(stride, smooth, threshold or 0.0, dwell, refractory, check_signal)
    if player.card.is_regression:
        raise EegdlError(
            f"{folder.path} predicts a number, which gives no commands. Replay a run that "
            "predicts classes."
        )
    rules.check(player.card)
    notice(f"Replaying the held-out signal of {folder.path}.")
    with limit_threads(1):
        played = list(player.play(rules))
    if not any(item.has_events for item in played):
        raise _nothing_to_replay(folder, player.skipped)
    record: ReplayRecord = {
        "format_version": FORMAT_VERSION,
        "model": folder.config.model_title,
        "classes": list(player.card.classes),
        "background": player.card.data.background,
        "stride": stride,
        "smooth": smooth,
        "dwell": dwell or 0.0,
        "refractory": refractory or 0.0,
        **_scored(played, rules, recommends=threshold is None),
        "n_windows": sum(len(item.scores) for item in played),
        "skipped": dict(player.skipped),
        "caveats": [*verdict["caveats"], *player.caveats()],
        "warnings": verdict["warnings"],
    }
    write_json(folder.path / "replay.json", record)
    report(folder.path)
    return plain({**record, "out": str(folder.path)})


@dataclass(frozen=True, eq=False)
class _Played:
    """What one fold's model gave for its held-out part of one recording."""

    title: str
    card: Card
    passage: Passage
    scores: np.ndarray
    """``(window, class)``: the smoothed probabilities."""

    @property
    def has_events(self) -> bool:
        """Whether there is an event to catch, and any decision to catch it."""
        return bool(len(self.passage.events) and len(self.scores))

    def commands(self, rules: Rules) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions of the windows that ``stream`` would give, and their classes."""
        order, trigger = np.array(self.card.tie_order), Trigger(rules, self.card)
        best = order[self.scores[:, order].argmax(axis=1)]
        names = np.array(self.card.classes, object)[best]
        names[self.scores.max(axis=1) < rules.threshold] = None
        starts = self.passage.windows[:, 0].tolist()
        fired = np.flatnonzero(list(map(trigger.fires, starts, names)))
        return fired, best[fired]

    def halves(self) -> list["_Played"]:
        """Divide it between its two middle events."""
        passage, middle = self.passage, len(self.passage.events) // 2
        moment = (passage.events[middle - 1, 1] + passage.events[middle, 0]) / 2
        window = int(np.searchsorted(passage.windows.mean(axis=1), moment))
        sides = (np.s_[:window], np.s_[:middle]), (np.s_[window:], np.s_[middle:])
        return [
            replace(self, passage=passage.part(windows, events), scores=self.scores[windows])
            for windows, events in sides
        ]

    def timeline(self, rules: Rules) -> Timeline:
        """Return the probabilities, events and commands from shortly before the first event."""
        passage, classes = self.passage, self.card.classes
        times = passage.windows[:, 1] + passage.delay
        start = passage.events[0, 0] - _TIMELINE_SECONDS / 8
        shown = (start <= times) & (times <= start + _TIMELINE_SECONDS)
        return {
            "recording": self.title,
            "threshold": rules.threshold,
            "times": times[shown].round(3).tolist(),
            "probabilities": dict(
                zip(classes, self.scores[shown].T.round(3).tolist(), strict=True)
            ),
            "events": [
                {"start": onset, "stop": end, "name": classes[label]}
                for (onset, end), label in zip(passage.events, passage.labels, strict=True)
                if onset < start + _TIMELINE_SECONDS
            ],
            "commands": [
                {"start": times[window], "stop": times[window], "name": classes[label]}
                for window, label in zip(*self.commands(rules), strict=True)
                if shown[window]
            ],
        }


class _Player:
    """Plays a run's recordings, each moment to the one fold that has held it out."""

    def __init__(self, run: RunFolder, trust: bool) -> None:
        self._run, self._table = run, run.trials().table
        self._model = cache(lambda fold: RunModel(run.decoder(fold, trust)))
        self._calibrated: dict[tuple[int, str, str], RunModel] = {}
        self._is_in_stretches = False
        self.card = self._model(0).card
        self.skipped: Counter[str] = Counter()

    def play(self, rules: Rules) -> Iterator[_Played]:
        """Decode the recordings as they were read: at their own rate, and without ICA."""
        data = self._run.config.data
        catalog = get_source(data.source).catalog(data)
        rows_of = self._table.groupby(RECORDING).indices
        for _, member in read_members(catalog, data.replace(ica="none")):
            recording, entry = member.recording, catalog.entries[member.entry]
            if entry.label or recording.details.get("span"):
                continue
            rows = rows_of.get(
                tuple(getattr(recording, key) for key in RECORDING), np.empty(0, int)
            )
            for fold, own in self._folds(recording.subject, rows):
                model = self._model(fold)
                own_recording = with_model_channels(recording, model.card)
                blocked = _others_spans(self._table["onset"].to_numpy()[rows], own, model.card)
                self._is_in_stretches |= bool(len(blocked))
                if model.card.needs_calibration:
                    model, used = self._calibrate(fold, own_recording)
                    blocked = np.vstack([blocked, used])
                yield self._decode(model, own_recording, entry.markers, blocked, rules)

    def caveats(self) -> list[str]:
        """Return what the replay's figures rest on, beyond the run's own caveats."""
        cases = {
            "The run has no idle class, so its models name a command at every moment. Train with "
            "data.background=idle.": not self.card.data.background,
            "Each session's first minute, or the first half of a shorter recording, calibrated the "
            "alignment and is not scored.": self.card.needs_calibration,
            "The models were trained on signal that ICA had cleaned. It is replayed uncleaned, as "
            "a stream is.": self.card.data.ica != "none",
            "The models have learnt from other parts of the same recordings, so only the "
            "stretches around held-out trials are replayed. The results may be worse in another "
            "session.": self._is_in_stretches,
        }
        return [sentence for sentence, holds in cases.items() if holds]

    def _folds(self, subject: str, rows: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each fold that tests a recording, with the mask of the trials that it replays."""
        left = np.ones(len(rows), bool)  # Repeated hold-outs test a trial more than once.
        subjects = self._table["subject"].to_numpy()
        for number, fold in enumerate(self._run.folds()):
            own = np.isin(rows, fold.test) & left
            left &= ~own
            if own.any():
                yield number, own
            elif not len(rows) and subject in subjects[fold.test]:
                yield number, own  # A recording without events shows false activations.
                return

    def _calibrate(self, fold: int, recording: Recording) -> tuple[RunModel, np.ndarray]:
        """Return the model as ``calibrate`` would leave it, and the ``(span, 2)`` that it used."""
        key, model = (fold, recording.subject, recording.session), self._model(fold)
        if key in self._calibrated or not len(segments := recording.segments()):
            return self._calibrated.get(key, model), np.empty((0, 2))
        start = segments[0, 0] / recording.sfreq
        stop = start + min(_CALIBRATION_SECONDS, (recording.duration - start) / 2)
        first_minute = recording.cropped(0, stop).resampled(model.card.sfreq)
        item = Prepared(
            first_minute, model.card.signature.frame, model.card.data.reject
        ).for_calibration()
        self._calibrated[key] = model.aligned_on(block.signal for block in item.blocks())
        return self._calibrated[key], np.array([[0, stop]])

    def _decode(
        self,
        model: RunModel,
        recording: Recording,
        markers: Mapping[str, str],
        blocked: np.ndarray,
        rules: Rules,
    ) -> _Played:
        card, frame = model.card, model.card.signature.frame
        wanted = {*card.classes} - {card.data.background}
        timing = recording.resampled(card.sfreq)
        markers = {marker: name for marker, name in markers.items() if name in wanted}
        cues = find_cues(timing, frame, markers)
        spans = event_spans(timing, cues, frame, card.data.tile)
        # An event whose own trial cannot be replayed is neither a miss nor idle signal.
        timing = replace(timing, bad=_with_spans(recording.bad, blocked))
        distinct = mark_repeats([Event(cue.onset, cue.name) for cue in cues], card.sfreq)
        kept = set(place(timing, distinct, frame).kept)
        counted = np.array([cue in kept for cue in distinct], bool)
        is_twin = np.isin(spans[:, 0], spans[counted, 0])
        bad = _with_spans(recording.bad, np.vstack([blocked, spans[~is_twin]]))

        every_window = replace(rules, threshold=0.0, dwell=None, refractory=None)
        decider = Decider(model, every_window, bad, tell=lambda text: None)
        chunks = replay_chunks(recording, round(_CHUNK_SECONDS * recording.sfreq), realtime=False)
        columns = ["onset", *(f"p_{name}" for name in card.classes)]
        rows = [[row[key] for key in columns] for chunk in chunks for row in decider.push(chunk)]
        table = np.reshape(rows, (-1, len(columns)))
        self.skipped += decider.skipped
        del self.skipped[_NOT_HELD_OUT]
        passage = Passage(
            subject=recording.subject,
            windows=table[:, :1] + np.array(card.window),
            delay=card.margin / card.sfreq,
            stride=max(rules.stride, 1 / card.sfreq),
            events=spans[counted],
            labels=np.array([card.classes.index(cue.name) for cue in cues], int)[counted],
        )
        title = f"subject {recording.subject}, session {recording.session}, run {recording.run}"
        return _Played(title, card, passage, table[:, 1:])


def _others_spans(onsets: np.ndarray, own: np.ndarray, card: Card) -> np.ndarray:
    """Return the ``(span, 2)`` seconds that a fold must not replay, given its ``own`` trials.

    They are all that lies nearer to another trial, and what that trial's filter reads. A further
    margin keeps the filter of a replayed window out of it too.
    """
    order = np.argsort(onsets)
    trials = onsets[order, None] + np.array(card.window)
    edges = np.concatenate([[-np.inf], (trials[:-1, 1] + trials[1:, 0]) / 2, [np.inf]])
    reach = 2 * card.margin / card.sfreq
    starts = np.minimum(edges[: len(trials)], trials[:, 0] - reach)
    stops = np.maximum(edges[1 : len(trials) + 1], trials[:, 1] + reach)
    return np.column_stack([starts, stops])[~own[order]]


def _with_spans(bad: tuple[Span, ...], blocked: np.ndarray) -> tuple[Span, ...]:
    return (
        *(Span(start, stop, _NOT_HELD_OUT) for start, stop in merge_spans(blocked).tolist()),
        *bad,
    )


def _scored(played: list[_Played], rules: Rules, recommends: bool) -> ScoredReplay:
    """Score the commands at each threshold, and each part of the signal at its own one."""
    lowest = 1 / len(played[0].card.classes)
    levels = sorted({t for t in _THRESHOLDS if not 0 < t <= lowest} | {rules.threshold})
    played, groups = _independent_parts(played) if recommends else (played, [])
    tallies = [
        [item.passage.tally(*item.commands(replace(rules, threshold=level))) for level in levels]
        for item in played
    ]
    recommends = len(set(groups)) > 1
    best = commands.best_threshold(tallies) if recommends else levels.index(rules.threshold)
    chosen = _cross_chosen(tallies, groups) if recommends else [best] * len(played)
    names = sorted({item.passage.subject for item in played}, key=natural_key)
    parts = {n: [i for i, item in enumerate(played) if item.passage.subject == n] for n in names}

    def by_subject(positions: list[int]) -> dict[str, list[Tally]]:
        return {name: [tallies[i][positions[i]] for i in own] for name, own in parts.items()}

    shown = next(i for i, item in enumerate(played) if item.has_events)
    return {
        "threshold": levels[best],
        "threshold_is_recommended": recommends,
        **commands.rates_of_people(by_subject(chosen)),
        "thresholds": sorted({levels[position] for position in chosen}),
        "subjects": {
            name: {
                **commands.rates(own),
                "thresholds": sorted({levels[chosen[i]] for i in parts[name]}),
            }
            for name, own in by_subject(chosen).items()
        },
        "curve": [
            {"threshold": level, **commands.rates_of_people(by_subject([i] * len(played)))}
            for i, level in enumerate(levels)
        ],
        "timeline": played[shown].timeline(replace(rules, threshold=levels[chosen[shown]])),
    }


def _independent_parts(played: list[_Played]) -> tuple[list[_Played], list[object]]:
    """Return parts of the signal, and groups of them that can choose each other's threshold."""
    subjects: list[object] = [item.passage.subject for item in played]
    if len(set(subjects)) > 1:
        return played, subjects
    if len(played) == 1 and len(played[0].passage.events) > 1:
        played = played[0].halves()
    return played, list(range(len(played)))


def _cross_chosen(tallies: list[list[Tally]], groups: list[object]) -> list[int]:
    """Return for each part the position of the threshold that does best on the other groups."""
    pairs = list(zip(tallies, groups, strict=True))
    best = {
        group: commands.best_threshold([own for own, other in pairs if other != group])
        for group in set(groups)
    }
    return [best[group] for group in groups]


def _nothing_to_replay(run: RunFolder, skipped: Counter[str]) -> EegdlError:
    if skipped:
        return EegdlError(
            f"No event of {run.path} can be replayed, as its windows are withheld "
            f"({tally(skipped)}). Try --no-check-signal."
        )
    return EegdlError(
        f"{run.path} has no held-out event to replay. That needs continuous recordings with marked "
        "events, not ready-cut trials or one label per recording; and held-out trials that keep "
        "clear of the training trials, as a split across subjects or sessions gives."
    )
