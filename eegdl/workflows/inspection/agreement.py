"""Checking that the recordings make one study: readable, no copies, and alike where they should."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from eegdl.data.readers import NotARecordingError
from eegdl.errors import listed
from eegdl.schema.questions import Answer, Question
from eegdl.text.wording import counted
from eegdl.workflows.inspection.outline import Outline, copies
from eegdl.workflows.inspection.survey import Survey

_MOST_KINDS = 6
_SAME_RATE = 0.01
"""Clocks of one device differ by far less than this share."""


def check_agreement(survey: Survey) -> None:
    """Leave out what cannot be used, and ask where the remainder is no plausible study."""
    _check_failures(survey)
    _check_copies(survey)
    if not survey.given.channels:
        _check_channels(survey)
    if not survey.given.resample and "sfreq" not in survey.questions:
        _check_rates(survey)


def ask_which_kind(survey: Survey) -> None:
    """Ask which files are the recordings, where some have no channel in common with others.

    Tables of features or results are such files. They would muddle the reading of the names.
    """
    kinds: dict[frozenset[str], list[Outline]] = {}
    for outline in (outline for own in survey.read.values() for outline in own):
        channels = frozenset(outline.recording.channels)
        kinds.setdefault(next((own for own in kinds if own & channels), channels), []).append(
            outline
        )
    if len(kinds) < 2 or all(len(channels) == 1 for channels in kinds):
        return
    answers = []
    for own in sorted(kinds.values(), key=lambda own: -sum(o.n_times for o in own))[:_MOST_KINDS]:
        paths, names = {outline.path for outline in own}, own[0].recording.channels
        example = survey.found.name_of(own[0].path)
        meaning = f"{counted(len(paths), 'file')} like {example}, with {listed(names, 4)}"
        answers.append(_leaving_out(survey, meaning, survey.read.keys() - paths))
    text = "The files are of several kinds, with no channel in common. Which are the recordings?"
    otherwise = "If the channels only differ in name, data.channel_names renames them."
    survey.ask_and_go_on(Question("exclude", text, answers, otherwise=otherwise))


def shared_channels(outlines: Sequence[Outline]) -> list[str]:
    """Return the channels that all recordings have. A bundle's C3 is not the site C3."""
    recordings = [outline.recording for outline in outlines]
    counts = Counter((name, name in r.lookalikes) for r in recordings for name in r.channels)
    return [name for (name, _), count in counts.items() if count == len(outlines)]


def dead_channels(outlines: Sequence[Outline]) -> list[str]:
    """Return the channels that are flat or railed in most recordings."""
    dead = (o.recording.details.get("dead_channels", ()) for o in outlines)
    counts = Counter(name for names in dead for name in names)
    return [name for name, count in counts.items() if 2 * count > len(outlines)]


def _leaving_out(survey: Survey, meaning: str, paths: set[Path]) -> Answer:
    return Answer(meaning, {"exclude": survey.as_exclusions(paths)})


def _check_failures(survey: Survey) -> None:
    survey.excluded |= survey.failures.keys()
    failed = [
        p for p, error in survey.failures.items() if not isinstance(error, NotARecordingError)
    ]
    if len(failed) > len(survey.read) and not survey.questions:
        text = (
            f"Only {len(survey.read)} of {len(survey.read) + len(failed)} files can be read. "
            f"The first of the others: {survey.failures[failed[0]]}"
        )
        answer = _leaving_out(survey, "Go on without them", set(survey.failures))
        otherwise = "Otherwise mend what that message says, or name a function in data.reader."
        survey.ask(Question("exclude", text, [answer], otherwise=otherwise))


def _check_copies(survey: Survey) -> None:
    """Keep one of two copies, if it is clear whose the recording is and what its label."""
    files_by_subject = Counter(
        s for s, _ in {(o.recording.subject, o.path) for o in survey.outlines}
    )
    name_of = survey.found.name_of
    clear: list[tuple[Path, Path]] = []
    unclear: list[tuple[Path, Path]] = []
    for pair in copies(survey.outlines):
        subjects = [outline.recording.subject for outline in pair]
        # A subject who has nothing but the copy is a phantom.
        is_alone = [files_by_subject[subject] == 1 for subject in subjects]
        first, second = pair[::-1] if is_alone == [True, False] else pair
        is_one = subjects[0] == subjects[1] or any(is_alone) or not survey.knows_people
        is_clear = is_one and first.label == second.label
        (clear if is_clear else unclear).append((first.path, second.path))
        survey.excluded.add(second.path)
    if clear:
        pairs = listed((f"{name_of(a)} and {name_of(b)}" for a, b in dict.fromkeys(clear)), 5)
        survey.problems.append(
            f"{pairs} hold the same recording, which would leak. The starter keeps the first of "
            "each pair."
        )
    if unclear and not survey.questions:
        firsts, seconds = ({pair[side] for pair in unclear} for side in (0, 1))
        answers = [
            _leaving_out(survey, "Use neither", firsts | seconds),
            _leaving_out(survey, "The first of each pair is right", seconds),
            _leaving_out(survey, "The second of each pair is right", firsts),
        ]
        examples = [f"{name_of(a)} = {name_of(b)}" for a, b in dict.fromkeys(unclear)]
        text = "Some files hold the same recording under two subjects or labels. Which is right?"
        survey.ask(Question("exclude", text, answers, examples))


def _check_channels(survey: Survey) -> None:
    """Ask where a channel is EEG in some files only, or where most would be lost to a few."""
    outlines = survey.usable
    shared = shared_channels(outlines)
    usual = Counter(frozenset(o.recording.channels) for o in outlines).most_common(1)[0][0]
    inputs = {name for outline in outlines for name in outline.recording.channels}
    left_out = (name for o in outlines for name in o.recording.details["left_out"])
    stated = getattr(survey.data, "channel_types", None) or {}
    disputed = [name for name in dict.fromkeys(left_out) if name in inputs - stated.keys()]
    odd = {o.path for o in outlines if not usual <= set(o.recording.channels)}
    if not disputed and (2 * len(shared) > len(usual) or not odd):
        return
    answers = [
        Answer(f"{verb} {listed(disputed, 4)} in every file", {"channel_types": types})
        for verb, kind in (("Use", "eeg"), ("Ignore", "other"))
        if (types := dict.fromkeys(disputed, kind))
    ]
    if odd:
        answers.append(_leaving_out(survey, f"Leave out {counted(len(odd), 'recording')}", odd))
    if shared:
        meaning = f"Use the {counted(len(shared), 'channel')} that all have"
        answers.append(Answer(meaning, {"channels": shared}))
    text = (
        f"The files disagree on their channels: most have {len(usual)}, and all share only "
        f"{len(shared)}. Which are to be used?"
    )
    otherwise = "If they only differ in name, data.channel_names renames them."
    survey.ask(Question("channels", text, answers, survey.names_of(odd)[:3], otherwise))


def _check_rates(survey: Survey) -> None:
    """Ask where files of one format and the same channels have different rates."""
    rates: dict[object, list[float]] = {}
    for outline in survey.usable:
        device = outline.path.suffix.lower(), frozenset(outline.recording.channels)
        rates.setdefault(device, []).append(outline.recording.sfreq)
    if all(max(own) <= min(own) * (1 + _SAME_RATE) for own in rates.values()):
        return
    counts = Counter(outline.recording.sfreq for outline in survey.usable)
    usual, lowest = counts.most_common(1)[0][0], min(counts)
    odd = {o.path for o in survey.usable if abs(o.recording.sfreq / usual - 1) > _SAME_RATE / 2}
    answers = [Answer(f"The rates are right; resample to {lowest:g} Hz", {"resample": lowest})]
    if 2 * len(odd) <= len(survey.read):
        answers.append(_leaving_out(survey, f"Use only the files of {usual:g} Hz", odd))
    text = (
        f"Files that seem to come from one device have different rates "
        f"({listed((f'{rate:g}' for rate in sorted(counts)), 6)} Hz). Are these right?"
    )
    survey.ask(Question("resample", text, answers, survey.names_of(odd)[:3]))
