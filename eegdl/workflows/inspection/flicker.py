"""The starter's SSVEP frequencies, and the seconds after the cue in which they show."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from eegdl.analysis.flicker import Spectra, contrast, find_frequencies, log_spectra
from eegdl.data.recording import Recording
from eegdl.data.trials import Frame
from eegdl.data.trials.cutting import cut, find_cues
from eegdl.paradigms import named_frequencies
from eegdl.signal.channels import group_of
from eegdl.workflows.inspection.outline import Outline, are_labelled
from eegdl.workflows.inspection.survey import Survey
from eegdl.workflows.inspection.window import Window

_RATE = 128
"""Hz. Enough for the flickers below mains hum, and quick to transform."""
_MOST_RECORDINGS, _MOST_CHANNELS, _MOST_TRIALS = 16, 16, 120
_SHORTEST, _SECONDS, _LONGEST, _LATEST, _STRIDE = 1.0, 3.0, 5.0, 10.0, 0.5
_NEARLY_AS_CLEAR = 0.9
_LEAST_CONTRAST = 3.0


@dataclass(frozen=True)
class Flicker:
    """What shows a study to be one of SSVEP."""

    frequencies: dict[str, float]
    """Hz by class. A class that is not listed is rest."""
    origin: str
    """Where the frequencies come from, as words that follow "the frequencies were"."""
    window: Window | None = None
    """Where the signal shows them after a cue."""
    is_sure: bool = True
    """False where a line of the amplifier or the room could look the same."""


def find_flicker(
    survey: Survey, outlines: Sequence[Outline], classes: Mapping[str, str], reach: Window | None
) -> Flicker | None:
    """Take the frequencies from the user, else from the classes' names, else from the signal.

    Args:
        survey: What was found.
        outlines: The recordings to train on.
        classes: The class of each marker or label.
        reach: The seconds from a cue that belong to its trial; None where windows fill the events.
    """
    known, origin = survey.given.frequencies, "given"
    if not known:
        known = named_frequencies(list(dict.fromkeys(classes.values())))
        origin = "taken from the names of the classes"
    by_start = {} if known and not reach else _spectra(survey, outlines, classes, reach)
    is_sure = bool(known)
    if not known:
        found = [(find_frequencies(spectra), spectra) for spectra in by_start.values()]
        ranked = sorted(found, key=lambda pair: (len(pair[0]), contrast(pair[1], pair[0])))
        known, origin = ranked[-1][0] if ranked else {}, "found in the signal"
        # Interference is there for a whole recording, and it would hardly suit several classes.
        is_sure = len(known) > 1 and not are_labelled(outlines)
    if not known:
        return None
    ordered = {name: known[name] for name in (*classes.values(), *known) if name in known}
    return Flicker(ordered, origin, _clearest(by_start, known) if reach else None, is_sure)


def _clearest(by_start: Mapping[float, Spectra], frequencies: Mapping[str, float]) -> Window | None:
    """Join the windows that show the flickers nearly as clearly as the best one does."""
    sizes = {start: contrast(spectra, frequencies) for start, spectra in by_start.items()}
    best = max(sizes.values(), default=0)
    if best < _LEAST_CONTRAST:
        return None
    good = [start for start, size in sizes.items() if size >= _NEARLY_AS_CLEAR * best]
    return [good[0], round(min(good[-1] + by_start[good[-1]].seconds, good[0] + _LONGEST), 6)]


def _spectra(
    survey: Survey, outlines: Sequence[Outline], classes: Mapping[str, str], reach: Window | None
) -> dict[float, Spectra]:
    """Return the spectra of a sample of the trials, for windows that start ever later."""
    first, last = (max(reach[0], 0.0), min(reach[1], _LATEST)) if reach else (0.0, _SECONDS)
    seconds = min(_SECONDS, last - first)
    if seconds < _SHORTEST or "sfreq" in survey.questions:
        return {}
    starts = np.arange(first, last - seconds + 1e-6, _STRIDE).round(6).tolist()
    rate = min(_RATE, *(int(outline.recording.sfreq) for outline in outlines))
    powers: dict[float, list[np.ndarray]] = {start: [] for start in starts}
    labels: dict[float, list[str]] = {start: [] for start in starts}
    for recording, label in _sample(survey, outlines, classes, rate):
        for start in starts:
            # Resampling may cost a ready-cut trial a sample at either end.
            frame = Frame(round(start * rate) + 1, round(seconds * rate) - 2)
            cues = find_cues(recording, frame, classes, label, tile=not reach)
            trials = cut(recording, [cues[i] for i in _spread(len(cues), _MOST_TRIALS)], frame)
            if trials.kept:
                powers[start].append(log_spectra(trials.signal, rate))
                labels[start] += [cue.name for cue in trials.kept]
    return {
        start: Spectra(np.concatenate(powers[start]), np.array(labels[start]), seconds)
        for start in starts
        if labels[start]
    }


def _sample(
    survey: Survey, outlines: Sequence[Outline], classes: Mapping[str, str], rate: int
) -> Iterator[tuple[Recording, str | None]]:
    """Read some recordings again, and yield their rear channels with the class of the whole."""
    useful = [o for o in outlines if classes.keys() & ({o.label} if o.label else o.markers)]
    chosen = [useful[i] for i in _spread(len(useful), max(_MOST_RECORDINGS, 2 * len(classes)))]
    for _, of_one_file in groupby(chosen, key=lambda outline: outline.path):
        own = list(of_one_file)
        recordings = survey.read_again(own[0])
        for outline in own:
            recording = recordings[outline.position]
            names = recording.sites
            rear = [i for i, name in enumerate(names) if group_of(name) == "occipital"]
            rear = rear or list(range(len(names)))
            picked = recording.pick([rear[i] for i in _spread(len(rear), _MOST_CHANNELS)])
            picked = replace(picked, events=outline.recording.events, eog=None)
            yield picked.resampled(rate), classes.get(outline.label or "")


def _spread(count: int, most: int) -> list[int]:
    """Return up to ``most`` of ``count`` positions. Even steps could follow a cycle of classes."""
    return sorted(np.random.default_rng(0).permutation(count)[:most].tolist())
