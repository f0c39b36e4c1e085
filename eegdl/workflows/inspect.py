"""What a file or folder holds, what is wrong with it, and a configuration to start from."""

from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from eegdl.configuration import resolve
from eegdl.errors import listed
from eegdl.schema.base import natural_key
from eegdl.workflows.starter import as_yaml, propose
from eegdl.workflows.survey import Summary, survey


def inspect(path: str | Path, *overrides: str | Mapping[str, Any]) -> dict[str, Any]:
    """Open every recording at `path`; `overrides` are `data.*` settings such as `data.sfreq=128`.

    Returns the subjects, channels, rates, units, marker counts and problems, one entry for each
    recording, and a starter configuration both as a dict (`config`) and as YAML (`starter`).
    """
    root = Path(path).expanduser().absolute()
    # A window that nobody would type, so that any window in the overrides shows as the user's.
    base = {"data": {"path": str(root), "window": [0, 86_400]}}
    plain, data = resolve("files", base).data, resolve("files", base, *overrides).data
    usual = plain.model_dump(mode="json")
    given = {k: v for k, v in data.model_dump(mode="json").items() if v != usual.get(k)}
    found = survey(root, data)
    summaries = found.summaries
    recordings = [summary.recording for summary in summaries]
    problems = [*found.problems, *_notes(summaries), *_differences(summaries), *_copies(summaries)]
    config = propose(found, given, problems)
    named = found.layout != "folder" or len(summaries) == 1
    return {
        "path": str(root),
        "layout": found.layout,
        "subjects": _sorted(r.subject for r in recordings if named),
        "sessions": _sorted(r.session for r in recordings if named),
        "runs": _sorted(r.run for r in recordings if named),
        "channels": _union(r.channels for r in recordings),
        "eog_channels": _union(r.eog_channels for r in recordings),
        "other_channels": _union(r.details["left_out"] for r in recordings),
        "sfreq": sorted({r.sfreq for r in recordings}),
        "unit": _union([r.details["unit"]] for r in recordings),
        "seconds": sum(summary.seconds for summary in summaries),
        "markers": _counts(sum((summary.markers for summary in summaries), Counter())),
        "labels": _counts(Counter(summary.label for summary in summaries if summary.label)),
        "problems": problems,
        "recordings": [_describe(summary, root, named) for summary in summaries],
        "config": config,
        "starter": as_yaml(config, given),
    }


def _describe(summary: Summary, root: Path, named: bool) -> dict[str, Any]:
    recording, path = summary.recording, summary.path
    folder = root if root.is_dir() else root.parent
    return {
        "file": (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix(),
        **{
            key: getattr(recording, key) if named else None for key in ("subject", "session", "run")
        },
        "label": summary.label,
        "n_channels": len(recording.channels),
        "sfreq": recording.sfreq,
        "seconds": summary.seconds,
        "unit": recording.details["unit"],
        "amplitude": recording.details["amplitude"],
        "markers": _counts(summary.markers),
    }


def _sorted(names: Iterable[str]) -> list[str]:
    return sorted(set(names), key=natural_key)


def _union(groups: Iterable[Any]) -> list[str]:
    return list(dict.fromkeys(name for group in groups for name in group))


def _counts(counts: Counter[str]) -> dict[str, int]:
    return {name: counts[name] for name in _sorted(counts)}


def _notes(summaries: list[Summary]) -> list[str]:
    files: dict[str, dict[str, None]] = {}
    for summary in summaries:
        for note in summary.recording.notes:
            files.setdefault(note, {})[summary.path.name] = None
    return [f"{listed(names, 2)}: {note}" for note, names in files.items()]


def _differences(summaries: list[Summary]) -> list[str]:
    problems = []
    rates = sorted({summary.recording.sfreq for summary in summaries})
    if len(rates) > 1:
        problems.append(
            f"The rates differ ({listed(f'{rate:g}' for rate in rates)} Hz). Training resamples "
            "to the lowest, or to data.resample."
        )
    counts = Counter(name for summary in summaries for name in summary.recording.channels)
    if partial := [name for name, count in counts.items() if count < len(summaries)]:
        problems.append(f"Some recordings lack {listed(partial)}. Name the rest in data.channels.")
    return problems


def _copies(summaries: list[Summary]) -> list[str]:
    groups: dict[str, list[str]] = {}
    for summary in summaries:
        groups.setdefault(summary.fingerprint, []).append(summary.recording.name)
    return [
        f"{listed(names)} hold the same recording, which would leak. Keep one."
        for names in groups.values()
        if len(names) > 1
    ]
