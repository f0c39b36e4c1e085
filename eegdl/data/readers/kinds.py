"""Tell EEG from everything else that a file stores, and give each channel its name."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from eegdl.data.readers.draft import Channel
from eegdl.data.readers.units import is_other_quantity
from eegdl.errors import EegdlError, listed
from eegdl.signal.channels import is_standard, normalize_name
from eegdl.text.tables import column_key

# Matched against names in lower case with words joined by underscores.
_BY_NAME = {
    "eog": r"(.*_)?[hvlr]?eog.*|eegeog.*|(eeg_)?(loc|roc|[is]o[12]?|lo[12])(_.*)?",
    "marker": r"(eeg_)?(markers?|triggers?|trig|trg|stim|sti|stimulus|status|events?|labels?"
    r"|class(es)?|condition|target|annotations?|elements)"
    r"(_?(channel|hardware|value_?int|value|code|id|name|label))?_?\d*|y|event_type|trial_type",
    "other": r"(.*_)?(e[ck]g|emg|gsr|eda|ppg|resp(iration)?|temp(erature)?|aux|acc(el)?"
    r"(erometer)?|gyro(scope)?|mag|battery|counter|spo2|sao2|pleth|erg|photo(diode)?|photic|audio"
    r"|impedance|quality|interpolated|misc|digital|analog|packet|validation)"
    r"[xyzlr]?\d*(_.*)?|(cq|eq|pow|pm|mot|hsi|delta|theta|alpha|beta|gamma)_.*|.*raw_?cq"
    r"|(eeg_)?marker_?(index|type)|.*time_?stamp.*|time(_.*)?|(sample_?)?(index|number)|samples?"
    r"|(trial|epoch|subject|session|run|block)(_?(id|number))?|not_used.*|other(_\d+)?"
    r"|event_(date|duration)|t|sec(ond)?s|date(_?time)?|participant(_?id)?|head_?band_?on|sync|[xyz]_dir",
}
_PATTERNS = {kind: re.compile(pattern) for kind, pattern in _BY_NAME.items()}
_EXTERNAL = re.compile(r"exg_?\d")
_SAYS_EEG = re.compile(r"eeg.*")
_DECLARED = {"eeg": "eeg", "eog": "eog", "heog": "eog", "veog": "eog", "": None, "n/a": None}
_DECLARED |= dict.fromkeys(("trig", "trigger", "stim", "marker", "markers"), "marker")


def kind_by_name(name: str) -> str | None:
    """Return eog, marker or other where a name says so, and None where it may be EEG."""
    key = column_key(name)
    return next((kind for kind, pattern in _PATTERNS.items() if pattern.fullmatch(key)), None)


def kind_by_type(declared: str) -> str | None:
    """Translate a channel type of BIDS or LSL."""
    return _DECLARED.get(declared.strip().lower(), "other")


def classify(channels: Sequence[Channel], strict: bool) -> list[Channel]:
    """Give every channel a kind.

    A channel of unknown kind is EEG unless it stands among named electrodes without being one:
    among a majority of them, or, if `strict`, among any two.
    """
    typed = [channel._replace(kind=evident_kind(channel)) for channel in channels]
    candidates = [channel.name for channel in typed if channel.kind in (None, "eeg")]
    electrodes = sum(map(_is_electrode, candidates))
    named = electrodes >= 2 and not _is_numbered(candidates)
    named = named and (strict or electrodes > len(candidates) / 2)
    external = {name for name in candidates if _EXTERNAL.fullmatch(column_key(name))}

    def is_eeg(name: str) -> bool:
        if name in external:
            return len(external) == len(candidates)
        return not named or _is_electrode(name) or bool(_SAYS_EEG.fullmatch(column_key(name)))

    return [c if c.kind else c._replace(kind="eeg" if is_eeg(c.name) else "other") for c in typed]


def rename(
    channels: Sequence[Channel],
    names: Sequence[str] | Mapping[str, str] | None,
    origin: str,
    strict: bool,
) -> list[Channel]:
    """Apply `data.channel_names` and classify. A list leaves a file with electrode names alone."""
    if isinstance(names, Mapping):
        new = {_key(old): name for old, name in names.items()}
        places = {i: new[_key(c.name)] for i, c in enumerate(channels) if _key(c.name) in new}
    else:
        places = _places(classify(channels, strict), names, origin) if names else {}
    renamed = list(channels)
    for index, name in places.items():
        renamed[index] = channels[index]._replace(name=name, kind=kind_by_name(name) or "eeg")
    return classify(renamed, strict)


def unique_names(channels: Sequence[Channel], notes: list[str]) -> tuple[str, ...]:
    """Normalise the names; a repeat of `F1` becomes `F1#2`, with a note."""
    seen: Counter[str] = Counter()
    names = []
    for name in (normalize_name(channel.name) for channel in channels):
        seen[name.casefold()] += 1
        count = seen[name.casefold()]
        names.append(name if count == 1 else f"{name}#{count}")
    if repeats := [n for n in names if n.casefold() not in seen]:
        notes.append(
            f"channels share a name, so the repeats are called {listed(repeats)}; "
            "data.channel_names can name them"
        )
    return tuple(names)


def _places(channels: list[Channel], names: Sequence[str], origin: str) -> dict[int, str]:
    eeg = [i for i, channel in enumerate(channels) if channel.kind == "eeg"]
    own = {normalize_name(channels[i].name) for i in eeg}
    if eeg and len(own) == len(eeg) and all(map(is_standard, own)):
        return {}
    signals = [i for i, channel in enumerate(channels) if channel.kind in ("eeg", "eog")]
    for positions in (eeg, signals, range(len(channels))):
        if len(positions) == len(names):
            return dict(zip(positions, names, strict=True))
    raise EegdlError(
        f"data.channel_names has {len(names)} names, but {origin} has {len(eeg)} EEG channels: "
        f"{listed(channels[i].name for i in eeg)}. Give one name for each, in order."
    )


def evident_kind(channel: Channel) -> str | None:
    """Return the kind that a channel's own type, name or unit shows, if any."""
    if channel.kind not in (None, "eeg"):
        return channel.kind
    if kind := kind_by_name(channel.name):
        return kind
    return "other" if is_other_quantity(channel.unit) else channel.kind


def _is_electrode(name: str) -> bool:
    """A 10-05 name, or a derivation such as `Fp1-F7`."""
    return is_standard(name) or is_standard(re.sub(r"-\w+\.*$", "", name))


def _is_numbered(names: Sequence[str]) -> bool:
    """Caps numbered A1 to A32 have a few names that only look like 10-05 ones."""
    return any(re.fullmatch(r"[A-H](1[1-9]|[23]\d)", name) for name in names)


def _key(name: str) -> str:
    return normalize_name(name).casefold()
