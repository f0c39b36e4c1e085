"""What is wrong with the recordings, and what in them is not used."""

from collections import Counter
from collections.abc import Sequence
from statistics import median

from eegdl.data.folders.accounting import MOST_NAMES, ignored_files, label_doubts, left_out_notes
from eegdl.data.recording import Ignored
from eegdl.data.trials import drops_by_reason
from eegdl.data.trials.cutting import have_durations
from eegdl.data.trials.remarks import Remarks
from eegdl.errors import listed
from eegdl.schema.base import natural_key
from eegdl.text.wording import counted, one_line
from eegdl.workflows.inspection.agreement import dead_channels
from eegdl.workflows.inspection.outline import Outline, marker_counts
from eegdl.workflows.inspection.starter import Starter
from eegdl.workflows.inspection.survey import Survey

_BLOCK_SECONDS = 20.0


def problems(survey: Survey, starter: Starter) -> list[str]:
    """Return all that could change a result, beginning with what the user must settle."""
    return [
        *(one_line(str(question)) for question in survey.questions.values()),
        *survey.problems,
        *survey.reading_problems,
        *left_out_notes(survey.found),
        *label_doubts(survey.found),
        *_differences(survey),
        *starter.problems,
        *_rare_cues(survey, starter),
        *_remarks(survey).notes(),
    ]


def ignored(survey: Survey, starter: Starter) -> list[Ignored]:
    """Return every file, and every part of one, that the starter would not use."""
    data, outlines = starter.config["data"], survey.outlines
    markers = sorted(marker_counts(outlines), key=natural_key)
    channels = dict.fromkeys(name for outline in outlines for name in outline.recording.channels)
    eog = dict.fromkeys(name for outline in outlines for name in outline.recording.eog_channels)
    lasting = [name for name in durations(outlines) if name in starter.markers]
    parts = {
        ("", "a copy of another recording"): survey.names_of(survey.excluded & survey.read.keys()),
        ("", "it gives no trial of the chosen classes"): _idle_files(survey, starter),
        ("EOG channel ", "for controls and cleaning, and no input of the model"): list(eog),
        ("channel ", "not in every recording"): [
            name
            for name in channels
            if any(name not in outline.recording.channels for outline in outlines)
        ],
        ("channel ", "flat or railed in most recordings"): [
            name
            for name in dead_channels(outlines)
            if name not in (data.get("channels") or channels)
        ],
        ("marker ", "in no class of data.events"): [n for n in markers if n not in starter.markers],
        ("duration of ", "an event gives one trial, unless data.tile=true"): (
            [] if data.get("tile") else lasting
        ),
    }
    unused = [
        Ignored(what=kind + listed(names, MOST_NAMES), reason=reason)
        for (kind, reason), names in parts.items()
        if names
    ]
    drops = drops_by_reason(starter.trials.dropped if starter.trials else [])
    dropped = [Ignored(what=counted(count, "trial"), reason=why) for why, count in drops.items()]
    return [*ignored_files(survey.found), *_remarks(survey).ignored(), *unused, *dropped]


def _idle_files(survey: Survey, starter: Starter) -> list[str]:
    if starter.trials is None:
        return []
    used = {*survey.excluded, *starter.files}
    idle = (outline.path for outline in survey.outlines if outline.path not in used)
    return list(dict.fromkeys(map(survey.found.name_of, idle)))


def durations(outlines: Sequence[Outline]) -> dict[str, dict[str, float]]:
    """Return the shortest, median and longest duration in seconds of the markers that have one."""
    seconds: dict[str, list[float]] = {}
    for recording in (outline.recording for outline in outlines):
        for event in recording.events:
            if have_durations([event], recording.sfreq):
                seconds.setdefault(event.name, []).append(event.duration)
    return {
        name: {"shortest": min(own), "median": median(own), "longest": max(own)}
        for name, own in sorted(seconds.items(), key=lambda pair: natural_key(pair[0]))
    }


def _remarks(survey: Survey) -> Remarks:
    remarks = Remarks()
    for outline in survey.outlines:
        recording = outline.recording
        remarks.add(survey.found.name_of(outline.path), recording.notes, recording.ignored)
    return remarks


def _differences(survey: Survey) -> list[str]:
    found, outlines = [], survey.outlines
    rates = sorted({outline.recording.sfreq for outline in outlines})
    if len(rates) > 1 and "resample" not in survey.questions:
        found.append(
            f"The rates differ ({listed(f'{rate:g}' for rate in rates)} Hz). Training resamples "
            "to the lowest, or to data.resample."
        )
    counts = Counter(name for outline in outlines for name in outline.recording.channels)
    if partial := [name for name, count in counts.items() if count < len(outlines)]:
        found.append(f"Some recordings lack {listed(partial)}, which cannot be inputs.")
    return found


def _rare_cues(survey: Survey, starter: Starter) -> list[str]:
    """Point out markers so far apart that they may open blocks."""
    count = marker_counts(survey.outlines).total()
    seconds = sum(outline.seconds for outline in survey.outlines) / max(count, 1)
    if not starter.markers or starter.config["data"].get("tile") or seconds < _BLOCK_SECONDS:
        return []
    return [
        f"There is one marker in {seconds:.0f} s, and each gives one trial. If they open blocks "
        "that last until the next marker, set data.tile=true."
    ]
