"""Every file in a folder is used or left out for a reason, and doubtful labels are pointed out."""

import re
from contextlib import suppress
from pathlib import Path

from eegdl.data.folders import bids
from eegdl.data.folders.guessing.parts import are_groups
from eegdl.data.folders.listing import (
    TABLE_SUFFIXES,
    Found,
    Layout,
    LeftOut,
    Listed,
    folded,
    holds_events,
    is_recording,
)
from eegdl.data.readers import advice_for, companions, suffix_of
from eegdl.data.recording import Ignored
from eegdl.errors import EegdlError, listed
from eegdl.schema.base import is_plain_number
from eegdl.text.wording import counted

_NUMBERS_FOR_EACH_WORD = 3


def label_doubts(found: Found) -> list[str]:
    """Return a sentence on each doubt, with its remedy."""
    return [*_subjects_in_two_groups(found), *_words_among_numbers(found)]


def _subjects_in_two_groups(found: Found) -> list[str]:
    """Point out subjects who are labelled both as patients and as controls, or the like."""
    labels: dict[str, set[str]] = {}
    for item in found.items:
        if item.subject and item.label:
            labels.setdefault(folded(item.subject), set()).add(item.label)
    if not (both := [name for name, own in labels.items() if len(own) > 1 and are_groups(own)]):
        return []
    remedy = (
        "write {group} for {label} in data.pattern, and set data.target=group"
        if found.layout is Layout.PATTERN
        else "give them different names"
    )
    return [
        f"Subject {listed(both, 3)} has the labels {listed(sorted(labels[both[0]]))} and counts as "
        f"one person. If these are different people, {remedy}."
    ]


def _words_among_numbers(found: Found) -> list[str]:
    """Point out a cell such as `89+`, which turns a column of ages into as many classes."""
    labels = {item.label: item for item in found.items if item.label}
    words = {label: item for label, item in labels.items() if not is_plain_number(label)}
    if not words or len(labels) - len(words) < _NUMBERS_FOR_EACH_WORD * len(words):
        return []
    named = listed((f"'{label}' ({found.name_of(item.path)})" for label, item in words.items()), 3)
    return [
        f"The labels are numbers except for {named}, so each value is a class. To predict the "
        "number, correct or empty those cells."
    ]


MOST_NAMES = 1000
"""How many files one entry of ``ignored`` names."""

_PASSED_OVER = {
    Layout.MANIFEST: "not listed in the manifest",
    Layout.BIDS: "not named as BIDS names EEG",
    Layout.PATTERN: "no fit for data.pattern",
    Layout.FOLDER: "not of the type that most recordings are; data.pattern can name another",
}
_SHEETS = (".xlsx", ".xls", ".ods")
_LARGEST_NOTE = 2**18
_DOCUMENTS = (".pdf", ".doc", ".docx", ".pptx", ".png", ".jpg", ".jpeg", ".html", ".ipynb", ".json")
_OWN_READER = "data.reader can name a Python function of yours that reads it"


def files_of(item: Listed) -> tuple[Path, ...]:
    """Return every file that a recording is read from."""
    parts = [part for path in item.paths if path.exists() for part in companions(path)]
    paths = (*item.paths, *parts, *item.namesakes, item.event_table, item.channel_table)
    return tuple(path for path in paths if path and not path.is_dir())


def account_for(found: Found, files: list[Path], hidden: list[Path]) -> None:
    """Give a reason to each file of a folder that has none and that no recording needs.

    Args:
        found: The recordings. Its ``left_out`` is completed in place.
        files: The folder's visible files.
        hidden: Its hidden files and folders.
    """
    used = {*found.tables, *(path for item in found.items for path in item.paths)}
    for item in found.items:
        with suppress(EegdlError):  # Reading it will say what is missing.
            used.update(files_of(item))
    real = {path.resolve() for path in used}
    rest = [path for path in files if path not in used and path.resolve() not in real]
    reasons = {path: found.left_out.get(path) or _reason(found, path) for path in rest}
    # Event tables and sample files need no alarm of their own where their recording has one.
    stems = {_stem(p).removesuffix("_eeg") for p in (*rest, *found.left_out) if is_recording(p)}
    for path in rest:
        if not is_recording(path) and {_stem(path), _stem(path).rpartition("_")[0]} & stems:
            reasons[path] = LeftOut("part of a recording that is left out", matters=False)
    kept = {path: why for path, why in found.left_out.items() if path not in used}
    found.left_out = kept | reasons | dict.fromkeys(hidden, LeftOut("hidden", matters=False))


def _stem(path: Path) -> str:
    return str(path.with_suffix(""))


def _reason(found: Found, path: Path) -> LeftOut:
    suffix = suffix_of(path)
    if found.layout is Layout.BIDS and bids.is_derived(found.folder, path):
        return LeftOut("outside the raw data of BIDS", matters=is_recording(path))
    if is_recording(path):
        return LeftOut(_PASSED_OVER[found.layout])
    if holds_events(path):
        return LeftOut("an event table that is named after no recording")
    is_large = path.is_file() and path.stat().st_size > _LARGEST_NOTE
    if advice := advice_for(path):
        reason = f"not in a format that eegdl reads. {advice} Otherwise, {_OWN_READER}"
        return LeftOut(reason, matters=is_large or suffix not in _SHEETS)
    if suffix in TABLE_SUFFIXES and "participants" in path.stem.lower():
        return LeftOut("data.target can name one of its columns as the labels", matters=False)
    if is_large and suffix not in _DOCUMENTS:
        return LeftOut(
            f"large enough for a recording, but not in a format that eegdl reads; {_OWN_READER}"
        )
    return LeftOut("no recording, and not needed to read one", matters=False)


def _by_reason(found: Found) -> dict[LeftOut, list[str]]:
    """Group the names of files, with those that matter first. Numbers do not set reasons apart."""
    alike: dict[tuple[bool, str], list[Path]] = {}
    for path, why in sorted(found.left_out.items(), key=lambda pair: not pair[1].matters):
        alike.setdefault((why.matters, re.sub(r"[0-9]+", "", why.reason)), []).append(path)
    groups = {}
    for paths in alike.values():
        names, why = [found.name_of(path) for path in paths], found.left_out[paths[0]]
        if any(found.left_out[path] != why for path in paths):
            why = why._replace(reason=f"as with {names[0]}, {why.reason}")
        groups[why] = names
    return groups


def ignored_files(found: Found) -> list[Ignored]:
    """Return one entry for each reason, and the unused columns and rows of the tables."""
    groups = _by_reason(found).items()
    files = [Ignored(what=listed(names, MOST_NAMES), reason=why.reason) for why, names in groups]
    return [*files, *found.ignored]


def left_out_notes(found: Found, everything: bool = False) -> list[str]:
    """Return a sentence on each group of files that matters, or on `everything`."""
    return [
        f"Left out {counted(len(names), 'file')} ({listed(names, 3)}): {why.reason.rstrip('.')}"
        + "." * (not why.reason.endswith("?"))
        for why, names in _by_reason(found).items()
        if why.matters or everything
    ]
