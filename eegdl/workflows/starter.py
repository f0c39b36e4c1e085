"""A first configuration for recordings, from what they hold."""

import math
import re
from collections import Counter
from itertools import pairwise
from typing import Any

from eegdl.schema.base import natural_key
from eegdl.text.yaml import dump_yaml
from eegdl.workflows.survey import Summary, Survey

Settings = dict[str, Any]

_CUE = re.compile(
    r"(^|[\W_])(left|right|feet|foot|tongue|hands?|grasp|(non)?target|standard|769|77[0-2])($|[\W_])"
    r"|^T[12]$",
    re.IGNORECASE,
)
_REST = re.compile(r"(^|[\W_])(rest|idle|relax)($|[\W_])", re.IGNORECASE)
_HOUSEKEEPING = re.compile(
    r"start|stop|(^|[\W_])end|beep|cross|fixation|feedback|sync|baseline|blink|^(768|1023|32766)$",
    re.IGNORECASE,
)
_MOST_CLASSES = 10
_BLOCKS = 5
_SUBJECTS_FOR_TRANSFER = 5
_SHORTEST_FOR_RHYTHMS = 1.0
_COMMENTS = {
    "pattern": "guessed from the file names: check it",
    "sfreq": "a guess: the files state no rate",
    "unit": "a guess: the amplitude does not settle it",
    "stream": "the first of several",
    "task": "the first of several",
    "events": "class: marker. Check the choice, and give the classes their names",
    "window": "seconds from the cue",
    "channels": "those that all files share",
    "subjects": "those whose files can all be used",
}


def propose(found: Survey, given: Settings, problems: list[str]) -> Settings:
    """Return a configuration that trains on what was found; `given` are the user's data keys."""
    summaries, path = found.summaries, found.root
    if found.layout == "folder":
        path = max(summaries, key=_richness).path
        summaries = [summary for summary in summaries if summary.path == path]
    data: Settings = {"source": "files", "path": str(path), **found.assumed}
    summaries = _usable(found, summaries, data)
    labelled = all(summary.label for summary in summaries)
    counts = [Counter([s.label or ""]) if labelled else s.markers for s in summaries]
    chosen = [m for markers in given.get("events", {}).values() for m in markers]
    classes = chosen or given.get("classes") or _choose_classes(summaries, counts, labelled)
    if len(classes) < 2:
        problems.append(
            "Training needs two or more classes that recur, and none were found. Add an "
            "event table or set data.markers_from, or give each file a label in a manifest."
        )
    else:
        data["events"] = {name: name for name in classes}
    data["window"] = given.get("window") or _window(summaries, classes, labelled)
    slow = data["window"][1] - data["window"][0] < _SHORTEST_FOR_RHYTHMS
    top = min(30, math.floor(0.45 * min(summary.recording.sfreq for summary in summaries)))
    data["band"] = [1 if slow or top < 30 else 8, top]
    shared = [
        c
        for c in summaries[0].recording.channels
        if all(c in s.recording.channels for s in summaries)
    ]
    if shared and any(len(summary.recording.channels) != len(shared) for summary in summaries):
        data["channels"] = shared
    config: Settings = {
        "data": data | given,
        "model": {"name": "eegnet" if slow or top < 30 else "logpower"},
        "split": _split(summaries, counts, classes, labelled),
    }
    totals = [sum(count[name] for count in counts) for name in classes]
    if len(totals) > 1 and 0 < min(totals) < _BLOCKS and not labelled:
        problems.append(f"A class has only {min(totals)} trials, which may be too few to train on.")
    if totals and not labelled and max(totals) > 2 * min(totals):
        config["train"] = {"class_weights": "balanced"}
    return config


def as_yaml(config: Settings, given: Settings) -> str:
    """Write a configuration, with a comment on each line that deserves a second look."""
    lines = []
    for section, settings in config.items():
        lines.append(f"{section}:")
        for key, value in settings.items():
            # The empty list keeps the mapping in block style even where the value is a scalar.
            first, *rest = dump_yaml({key: value, "_": []}).splitlines()[:-1]
            commented = section == "data" and key in _COMMENTS and key not in given
            if commented:
                lines.append(f"  # {_COMMENTS[key]}")
            lines += [f"  {line}" for line in (first, *rest)]
    return "\n".join(lines) + "\n"


def _richness(summary: Summary) -> int:
    """The count of the second most frequent marker."""
    return [0, 0, *sorted(summary.markers.values())][-2]


def _usable(found: Survey, summaries: list[Summary], data: Settings) -> list[Summary]:
    """Leave out the subjects who have an unreadable file, or a copy of an earlier recording."""
    spoilt = {item.subject for item in found.failures}
    first = {summary.fingerprint: summary for summary in reversed(summaries)}
    spoilt |= {s.recording.subject for s in summaries if first[s.fingerprint] is not s}
    names = {(name or "").lstrip("0").casefold() for name in spoilt}
    kept = [s for s in summaries if s.recording.subject.lstrip("0").casefold() not in names]
    if kept and spoilt - {None}:
        data["subjects"] = list(dict.fromkeys(summary.recording.subject for summary in kept))
    return kept or summaries


def _choose_classes(
    summaries: list[Summary], counts: list[Counter[str]], labelled: bool
) -> list[str]:
    """Prefer markers that are named like cues; else take the frequent ones."""
    total = sum(counts, Counter())
    if labelled:
        return sorted((name for name in total if total[name] > 1), key=natural_key)
    if summaries[0].recording.details["span"]:
        return sorted(total, key=natural_key)
    repeated = [name for name, count in total.most_common() if count > 1]
    plain = [name for name in repeated if not _HOUSEKEEPING.search(name)]
    cues = [name for name in plain if _CUE.search(name) or _REST.search(name)]
    for names in (cues, plain, repeated):
        frequent = [name for name in names if total[name] >= total[names[0]] / 10]
        if len(frequent) > 1:
            enough = sum(total[name] >= _BLOCKS for name in frequent)
            return sorted(frequent[: min(max(enough, 2), _MOST_CLASSES)], key=natural_key)
    return []


def _window(summaries: list[Summary], classes: list[str], labelled: bool) -> list[float]:
    """Return the ready-cut trials' span, or a window that ends before the next cue as a rule."""
    spans: list[Any] = [summary.recording.details["span"] for summary in summaries]
    if all(spans):
        return [max(round(span[0], 6) for span in spans), min(round(span[1], 6) for span in spans)]
    gaps = [
        later - earlier
        for summary in summaries
        for earlier, later in pairwise(
            e.onset for e in summary.recording.events if e.name in classes
        )
    ]
    room = min(
        sorted(gaps)[len(gaps) // 4] if gaps and not labelled else math.inf,
        min(s.seconds for s in summaries),
    )
    if room >= 3 and not labelled:
        return [0.5, 2.5]
    return [0.0, min(max(math.floor(room * 10) / 10, 0.6), 2.0)]


def _split(
    summaries: list[Summary], counts: list[Counter[str]], classes: list[str], labelled: bool
) -> Settings:
    """Test on unseen subjects where there are enough, else on unseen runs or blocks."""
    runs: dict[str, list[Counter[str]]] = {}
    for summary, count in zip(summaries, counts, strict=True):
        runs.setdefault(summary.recording.subject, []).append(count)
    fewest = min(
        (sum(count[name] for count in own) for own in runs.values() for name in classes), default=0
    )
    if len(runs) >= _SUBJECTS_FOR_TRANSFER or (len(runs) > 1 and (labelled or fewest < _BLOCKS)):
        few = len(runs) <= 10
        return (
            {"scheme": "leave_one_subject_out"} if few else {"scheme": "subject_kfold", "folds": 10}
        )
    if not labelled and all(
        sum(count[name] > 0 for count in own) > 1 for own in runs.values() for name in classes
    ):
        return {"scheme": "within_subject", "by": "run"}
    if labelled or fewest < _BLOCKS:
        return {"scheme": "within_subject", "by": "holdout"}
    return {"scheme": "within_subject", "by": "block", "folds": _BLOCKS}
