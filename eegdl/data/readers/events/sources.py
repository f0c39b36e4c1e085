"""Choose among a file's sources of markers, and keep apart those that would be confused."""

from collections import Counter, defaultdict
from itertools import combinations
from typing import Any

from numpy.typing import NDArray

from eegdl.data.readers.draft import Channel, ChannelKind, Draft, Marker, line_names, unused_name
from eegdl.data.readers.events import tables
from eegdl.data.readers.events.lines import Runs, read_line
from eegdl.data.readers.events.sorting import special_names
from eegdl.data.readers.kinds import MAY_HOLD_MARKERS
from eegdl.data.readers.options import ReadOptions, Role, ask_which
from eegdl.errors import EegdlError, listed, suggest
from eegdl.signal.pieces import pieces
from eegdl.text.tables import column_key
from eegdl.text.wording import counted

Sources = dict[str, list[Marker]]

ANNOTATIONS = "annotations"
_COMBINED = ("STI101", "STI 014")
_SAME_MOMENT = 0.05  # seconds between two records of one event


def find_markers(
    draft: Draft, channels: list[Channel], origin: str, options: ReadOptions
) -> list[Marker]:
    """Take events from a side table, else from the chosen source, else from all the file has.

    Args:
        draft: The file's content. It gets an `ignored` entry for each source that is not used.
        channels: Its channels, each with a kind.
        origin: What messages call the file.
        options: The user's settings and the file's event table.
    """
    special = special_names(draft.markers, options.markers)
    kept = [marker for marker in draft.markers if marker.name in special]
    annotated = [marker for marker in draft.markers if marker.name not in special]
    stored = {ANNOTATIONS: annotated} if annotated else {}
    stored |= draft.streams
    apart: dict[str, NDArray[Any]] = {}
    for name, line in draft.lines.items():
        apart[unused_name(name, [*stored, *apart])] = line
    named = dict(zip(line_names(channels, [*stored, *apart]), channels, strict=True))
    rows = {n: i for i, (n, c) in enumerate(named.items()) if c.kind in MAY_HOLD_MARKERS}
    arrays = draft.columns | apart
    lines = list(dict.fromkeys([*rows, *arrays]))
    doubtful = {name: c.explanation for name, c in named.items() if c.kind == ChannelKind.TRIGGER}
    wanted = column_key(options.markers_from or options.column(Role.LABEL) or "")
    chosen = [name for name in (*stored, *lines) if wanted and column_key(name) == wanted]

    def runs_of(name: str) -> Runs:
        if name in arrays:
            return Runs.of([arrays[name]])
        return Runs.of(piece[0] for _, piece in pieces(draft.signal, [rows[name]]))

    def read(names: list[str]) -> Sources:
        return {
            name: stored[name]
            if name in stored
            else read_line(name, runs_of(name), draft, options, origin)
            for name in names
        }

    table, own = options.event_table, [*stored, *lines]
    if table and chosen and not tables.has_column(table, wanted):
        draft.ignore(f"event table {table.name}", "data.markers_from chooses other markers")
    elif table and (found := tables.read_events(table, draft, options)):
        _ignore(draft, own, stored, doubtful, f"the event table {table.name} takes its place")
        return [*kept, *found]
    if chosen:
        sources, reason = read(chosen), f"{chosen[0]} is chosen for the markers"
    elif options.markers_from and not table:
        raise EegdlError(
            f"{origin} has no channel, column or stream '{options.markers_from}' for "
            f"data.markers_from. {suggest(wanted, own or [c.name for c in channels])}"
        )
    else:
        sure = [name for name in lines if name not in doubtful]
        combined = [name for name in _COMBINED if name in sure][:1]
        sources, reason = read([*stored, *(combined or sure)]), "other markers are used"
        if not any(sources.values()):
            sources |= read(list(doubtful))
    _ignore(draft, [name for name in own if name not in sources], stored, doubtful, reason)
    _ignore(draft, [name for name in sources if not sources[name]], stored, {}, "it has no markers")
    sources = {name: found for name, found in sources.items() if found}
    return [*kept, *_merge(sources, set(lines), draft, origin, options)]


def _ignore(
    draft: Draft, names: list[str], stored: Sources, doubtful: dict[str, str], reason: str
) -> None:
    for name in names:
        if name == ANNOTATIONS:
            what = counted(len(stored[name]), "annotation")
        else:
            what = f"{'stream' if name in stored else 'channel'} {name}"
        cause = f"{doubtful[name]}, and {reason}" if doubtful.get(name) else reason
        draft.ignore(what, cause)


def _merge(
    sources: Sources, lines: set[str], draft: Draft, origin: str, options: ReadOptions
) -> list[Marker]:
    """Names become `source/name` where there are several lines, or sources share a name."""
    for first, second in combinations(list(sources), 2):
        if not {first, second} <= lines:
            _drop_repeats(sources, first, second, draft)
        elif first.startswith(f"{second}#") or second.startswith(f"{first}#"):
            _drop_repeats(sources, first, second, draft)
            lines = lines if sources[second] else lines - {second}
    holders = defaultdict(list)
    for source, found in sources.items():
        for name in {marker.name for marker in found} - {""}:
            holders[name].append(source)
    shared = {name: own for name, own in holders.items() if len(own) > 1}
    if unclear := [name for name in options.markers if name in shared]:
        own = shared[unclear[0]]
        raise ask_which(
            "markers_from",
            f"{origin} has the marker {unclear[0]} in each of {listed(own)}. Which is meant? "
            f"data.events can also name it as {own[0]}/{unclear[0]}.",
            own,
        )
    apart = {source for own in shared.values() for source in own}
    if len(lines & set(sources)) > 1:
        apart |= lines
    # A name that the user took from one file must hold in a file whose other source is empty.
    apart |= {s for s in sources for name in options.markers if name.startswith(f"{s}/")}
    return [
        marker._replace(name=f"{source}/{marker.name}")
        if source in apart and marker.name
        else marker
        for source, found in sources.items()
        for marker in found
    ]


def _drop_repeats(sources: Sources, first: str, second: str, draft: Draft) -> None:
    """Drop the markers of `second` that `first` has too, each of them at the same moment."""
    slack = max(_SAME_MOMENT * draft.sfreq, 1)
    counts = [Counter(marker.name for marker in sources[source]) for source in (first, second)]
    repeated = set()
    for name, _ in counts[0].items() & counts[1].items():
        both = (sorted(m.sample for m in sources[s] if m.name == name) for s in (first, second))
        if all(abs(one - other) <= slack for one, other in zip(*both, strict=True)):
            repeated.add(name)
    if repeated:
        count = sum(counts[1][name] for name in repeated)
        draft.ignore(f"{counted(count, 'marker')} of {second}", f"the same are in {first}")
        sources[second] = [marker for marker in sources[second] if marker.name not in repeated]
