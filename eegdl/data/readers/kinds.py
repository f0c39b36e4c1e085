"""Tell EEG from everything else that a file stores, and give each channel its name."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from eegdl.data.readers.draft import Channel, ChannelKind, KindReason
from eegdl.data.readers.options import ReadOptions
from eegdl.data.readers.units import is_other_quantity
from eegdl.errors import EegdlError, listed
from eegdl.signal.channels import (
    channel_key,
    derivation,
    is_electrode,
    is_numbered_cap,
    is_standard,
    normalize_name,
)
from eegdl.text.tables import column_key

# Matched against names in lower case with words joined by underscores.
_BY_NAME = {
    ChannelKind.EOG: r"(.*_)?[hvlr]?eog.*|eegeog.*|(eeg_)?(loc|roc|[is]o[12]?|lo[12])(_.*)?"
    r"|(eeg_)?e[12]_?[ma][12]|[hv]eo[lru]?",
    ChannelKind.MARKER: r"(eeg_)?(markers?|triggers?|trig|trg|stim|sti|stimulus|status|events?"
    r"|labels?|class(es)?|condition|target|annotations?|elements)"
    r"(_?(channel|hardware|value_?int|value|code|id|name|label))?_?\d*|y|event_type|trial_type",
    ChannelKind.TRIGGER: r"(.*_)?(ttl|din|dio|lpt|parallel|cue)(_?(in|out|port|line))?_?\d*",
    ChannelKind.OTHER: r"(.*_)?(e[ck]g|emg|gsr|eda|ppg|resp(iration)?|temp(erature)?|aux|acc(el)?"
    r"(erometer)?|gyro(scope)?|mag|battery|counter|spo2|sao2|pleth|erg|photo(diode)?|photic|audio"
    r"|impedance|quality|interpolated|misc|digital|analog|packet|validation"
    r"|plet|(air_?)?flow|thor(ax|acic)?|abd(o|om|omen|ominal)?|chest|snor(e|ing)|nasal|cannula"
    r"|therm(istor)?|effort|belt|position|pulse|hr|heart_?rate|ibi|chin|submental|[lr]?leg|tibialis"
    r"|cpap|(et)?co2|oxygen|light|mic|sound|bip|resistance|rssi|loff)"
    r"[xyzlr]?\d*(_.*)?|(cq|eq|pow|pm|mot|hsi|delta|theta|alpha|beta|gamma)_.*|.*raw_?cq"
    r"|(eeg_)?marker_?(index|type)|.*time_?stamp.*|time(_.*)?|(sample_?)?(index|number)|samples?"
    r"|(trial|epoch|subject|session|run|block)(_?(id|number|num|no|nr))?|not_used.*|other(_\d+)?"
    r"|event_(date|duration)|t|sec(ond)?s|date(_?time)?|participant(_?id)?|head_?band_?on|sync"
    r"|[xyz]_dir|sampling_rate|(pol_)?dc\d+|frame|package_?num"
    r"|meg_?\d+|m[lrz][cfopt]\d\d(_\d+)?",
}
_PATTERNS = {kind: re.compile(pattern) for kind, pattern in _BY_NAME.items()}
_EXTERNAL = re.compile(r"exg_?\d")
_SERIAL = re.compile(r"[A-Za-z]*[ _-]?\d+")
_SAYS_EEG = re.compile(r"eeg.*")
_PEOPLE = re.compile(
    r"[psu]?id|name|(subj|subject|participant|patient|person|user|child|student|volunteer)"
    r"(_?(id|identifier|name|code|number|num|no|nr))?"
)
_LABELS = re.compile(r"(labels?|class(es)?|condition|target|y|.*state|.*stage)(_.*)?")
_DECLARED: dict[str, ChannelKind | None] = {
    "eeg": ChannelKind.EEG,
    **dict.fromkeys(("eog", "heog", "veog"), ChannelKind.EOG),
    **dict.fromkeys(("trig", "trigger", "stim", "marker", "markers"), ChannelKind.MARKER),
    **dict.fromkeys(("", "n/a")),
}

MAY_BE_EEG = (None, ChannelKind.EEG)
"""The kinds of a channel that nothing has ruled out as EEG."""
MAY_HOLD_MARKERS = (ChannelKind.MARKER, ChannelKind.TRIGGER)
"""The kinds of a channel that is a source of markers."""


def kind_by_name(name: str) -> ChannelKind | None:
    """Return the kind that a name states, or None for a name that EEG may have."""
    key = column_key(name)
    return next((kind for kind, pattern in _PATTERNS.items() if pattern.fullmatch(key)), None)


def may_name_people(name: str) -> bool:
    """Say whether a column may tell whose the samples are, though it could hold markers as well."""
    return bool(_PEOPLE.fullmatch(column_key(name)))


def holds_labels(name: str) -> bool:
    """Say whether a column is named like labels that are held, and not like passing events."""
    return bool(_LABELS.fullmatch(column_key(name)))


def kind_by_type(declared: str) -> ChannelKind | None:
    """Translate a channel type of BIDS or LSL; None if the type is left open."""
    return _DECLARED.get(declared.strip().lower(), ChannelKind.OTHER)


def apply_channel_types(channels: Sequence[Channel], options: ReadOptions) -> list[Channel]:
    """Apply `data.channel_types`, and make the channel of `data.markers_from` a marker channel."""
    types = {channel_key(name): kind for name, kind in (options.channel_types or {}).items()}
    chosen, settled = column_key(options.markers_from or ""), []
    for channel in channels:
        is_chosen = chosen and column_key(channel.name) == chosen
        if kind := ChannelKind.MARKER if is_chosen else types.get(channel_key(channel.name)):
            channel = channel.as_kind(ChannelKind(kind), KindReason.USER_SETTING)
        settled.append(channel._replace(given=True) if kind else channel)
    return settled


def classify(channels: Sequence[Channel], strict: bool) -> list[Channel]:
    """Give every channel a kind, and a reason if it is not EEG.

    A channel of unknown kind is EEG unless it stands out: by being no electrode among a majority
    of them (if `strict`, among any two), or by being a mere word among electrodes or numbers.
    """
    typed = [with_stated_kind(channel) for channel in channels]
    names = [channel.name for channel in typed if channel.kind in MAY_BE_EEG]
    electrodes = 0 if is_numbered_cap(names) else sum(map(is_electrode, names))
    named = electrodes >= 2 and (strict or electrodes > len(names) / 2)
    numbered = {name for name in names if re.search(r"\d", name)}
    systematic = electrodes >= 2 or any(map(derivation, names))
    serial = sum(bool(_SERIAL.fullmatch(name)) for name in names)
    systematic = systematic or serial > max(len(names) / 2, 1)
    external = {name for name in names if _EXTERNAL.fullmatch(column_key(name))}

    def is_eeg(name: str) -> bool:
        if name in external:
            return len(external) == len(names)
        if is_electrode(name) or _SAYS_EEG.fullmatch(column_key(name)):
            return True
        return not (named or may_name_people(name)) and (name in numbered or not systematic)

    def guessed(channel: Channel) -> Channel:
        if is_eeg(channel.name):
            return channel._replace(kind=ChannelKind.EEG)
        return channel.as_kind(ChannelKind.OTHER, KindReason.NAME_UNLIKE_ELECTRODES)

    return [channel if channel.kind else guessed(channel) for channel in typed]


def apply_channel_names(
    channels: Sequence[Channel],
    names: Sequence[str] | Mapping[str, str] | None,
    origin: str,
    strict: bool,
) -> list[Channel]:
    """Rename the channels as `data.channel_names` says, and give each a kind.

    Args:
        channels: The channels as the file describes them.
        names: Old name to new name, or a list in order. A list leaves a file alone whose EEG
            already has electrode names.
        origin: What messages call the file.
        strict: As in `classify`.
    """
    if isinstance(names, Mapping):
        new = {channel_key(old): name for old, name in names.items()}
        keys = [channel_key(channel.name) for channel in channels]
        positions = {index: new[key] for index, key in enumerate(keys) if key in new}
    else:
        positions = _positions_of(classify(channels, strict), names, origin) if names else {}
    renamed = list(channels)
    for index, name in positions.items():
        channel = channels[index]
        if not channel.given:
            kind = kind_by_name(name) or ChannelKind.EEG
            channel = channel.as_kind(kind, KindReason.NAME_OF_OTHER_SENSOR)
        given = channel.given or isinstance(names, Mapping) or is_electrode(name)
        renamed[index] = channel._replace(name=name, given=given)
    return classify(renamed, strict)


def rows_of_kind(channels: Sequence[Channel], *kinds: ChannelKind) -> list[int]:
    """Return the positions of the channels that have one of these kinds."""
    return [index for index, channel in enumerate(channels) if channel.kind in kinds]


def unique_names(channels: Sequence[Channel], notes: list[str]) -> tuple[str, ...]:
    """Normalise the names; a repeat of `F1` becomes `F1#2`, and the user's names come first."""
    seen: Counter[str] = Counter()
    names = [normalize_name(channel.name) for channel in channels]
    for index in sorted(range(len(names)), key=lambda index: not channels[index].given):
        seen[key := names[index].casefold()] += 1
        names[index] += f"#{seen[key]}" if seen[key] > 1 else ""
    if repeats := [n for n in names if n.casefold() not in seen]:
        notes.append(
            f"channels share a name, so the repeats are called {listed(repeats)}; "
            "data.channel_names can name them"
        )
    return tuple(names)


def _positions_of(channels: list[Channel], names: Sequence[str], origin: str) -> dict[int, str]:
    eeg = rows_of_kind(channels, ChannelKind.EEG)
    own = {normalize_name(channels[i].name) for i in eeg}
    if eeg and len(own) == len(eeg) and all(map(is_standard, own)):
        return {}
    signals = rows_of_kind(channels, ChannelKind.EEG, ChannelKind.EOG)
    lines = rows_of_kind(channels, ChannelKind.EEG, ChannelKind.TRIGGER)
    for positions in (eeg, signals, lines, range(len(channels))):
        if len(positions) == len(names):
            return dict(zip(positions, names, strict=True))
    raise EegdlError(
        f"data.channel_names has {len(names)} names, but {origin} has {len(eeg)} EEG channels: "
        f"{listed(channels[i].name for i in eeg)}. Give one name for each, in order."
    )


def with_stated_kind(channel: Channel) -> Channel:
    """Return the channel with the kind that its own type, name or unit states, if any does."""
    by_name = kind_by_name(channel.name)
    if channel.reason is KindReason.DECLARED_MISC and by_name in MAY_HOLD_MARKERS:
        return channel._replace(kind=ChannelKind.TRIGGER)
    if channel.given or channel.kind not in MAY_BE_EEG:
        return channel
    if by_name == ChannelKind.TRIGGER:
        return channel.as_kind(by_name, KindReason.NAME_OF_TRIGGER)
    if by_name:
        return channel.as_kind(by_name, KindReason.NAME_OF_OTHER_SENSOR)
    if is_other_quantity(channel.unit):
        return channel.as_kind(ChannelKind.OTHER, KindReason.UNIT, str(channel.unit))
    return channel
