"""The report's section on ``eegdl replay``: a table, the curve over thresholds and a timeline."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from eegdl.evaluation.commands import ReplayRecord, Timeline
from eegdl.reporting.figures.gallery import Gallery
from eegdl.reporting.figures.style import (
    BLUE,
    FULL_WIDTH,
    GREY,
    INK,
    ORANGE,
    PANEL,
    SMALL_SIZE,
    WIDE,
    class_colours,
    panel,
    shortened,
    styled,
)
from eegdl.runs.folder import FORMAT_VERSION, RunFolder
from eegdl.storage import read_json
from eegdl.text.wording import ABSENT, counted

_COLUMNS = {
    "hit_rate": ("Hit %", 100, 0),
    "chance_hit_rate": ("By chance %", 100, 0),
    "wrong_rate": ("Wrong %", 100, 0),
    "false_per_minute": ("False per minute", 1, 1),
    "latency": ("Latency s", 1, 1),
}
"""Each figure's heading, its factor and its decimals."""
HEADINGS = ("Subject", "Events", *(heading for heading, *_ in _COLUMNS.values()))

_LEGEND = {"handlelength": 1.2, "handletextpad": 0.4, "columnspacing": 1, "borderpad": 0}


class ReplaySection(NamedTuple):
    """What the report shows of a replay."""

    headings: tuple[str, ...]
    rows: list[list[str]]
    summary: str
    caveats: list[str]
    curve: str
    timeline: str
    recording: str


def replay_section(gallery: Gallery, run: RunFolder) -> ReplaySection | None:
    """Return the section, and write its figures; None if the run has not been replayed."""
    file = run.path / "replay.json"
    if not file.exists():
        return None
    record: ReplayRecord = read_json(file, FORMAT_VERSION)
    timeline = record["timeline"]
    return ReplaySection(
        HEADINGS,
        rate_rows(record),
        summary(record),
        [line for line in record["caveats"] if line not in gallery.caveats],
        gallery.add("replay-thresholds", "Commands at each threshold", _curve_figure(record)),
        gallery.add(
            "replay-timeline",
            f"Replay of {timeline['recording']}",
            _timeline_figure(timeline, record["background"]),
        ),
        timeline["recording"],
    )


def rate_rows(record: ReplayRecord) -> list[list[str]]:
    """Return the cells under ``HEADINGS``: one row per subject, and last that of all."""
    rows = [*record["subjects"].items(), ("All", record)]
    return [
        [name, str(own["n_events"]), *(_cell(own, key) for key in _COLUMNS)] for name, own in rows
    ]


def summary(record: ReplayRecord) -> str:
    """Say what was replayed, and at which threshold."""
    options = (
        f"--stride {record['stride']:g} --smooth {record['smooth']} --threshold "
        f"{record['threshold']:g} --dwell {record['dwell']:g} --refractory {record['refractory']:g}"
    )
    others = "the other subjects" if len(record["subjects"]) > 1 else "the rest"
    choice = (
        f"Each part of the signal was scored at the threshold that did best on {others} "
        f"({', '.join(f'{level:g}' for level in record['thresholds'])}). For new signal, use"
        if record["threshold_is_recommended"]
        else "The options were"
    )
    return (
        f"{counted(record['n_events'], 'event')} and {record['idle_minutes']:.1f} idle minutes "
        f"gave {counted(record['n_commands'], 'command')}. The brackets hold 95 % intervals. "
        f"{choice} {options}."
    )


def _cell(rates: Mapping[str, Any], key: str) -> str:
    _, factor, decimals = _COLUMNS[key]
    if rates[key] is None:
        return ABSENT
    value, *ends = (
        f"{number * factor:.{decimals}f}"
        for number in (rates[key], *(rates["intervals"].get(key) or ()))
    )
    return f"{value} ({ends[0]}–{ends[1]})" if ends else value


@styled()
def _curve_figure(record: ReplayRecord) -> Figure:
    """Draw the rates against the false activations, or against the threshold if none is idle."""
    curve: list[Any] = record["curve"]
    has_idle = record["false_per_minute"] is not None
    across = [point["false_per_minute" if has_idle else "threshold"] for point in curve]
    figure, axes = panel(WIDE, top=0.32)
    lines = {
        "hit_rate": ("Hit", BLUE, "o-"),
        "wrong_rate": ("Wrong", ORANGE, "o-"),
        "chance_hit_rate": ("Hit by chance", GREY, ":"),
    }
    for key, (label, colour, style) in lines.items():
        values = [100 * point[key] for point in curve]
        axes.plot(across, values, style, color=colour, markersize=3, lw=1.3, label=label)
    labelled: list[np.ndarray] = []
    for place, point in zip(across, curve, strict=True):
        share = np.array([place / (max(across) or 1), point["hit_rate"]])
        if has_idle and all(np.abs(share - other).max() > 0.06 for other in labelled):
            labelled.append(share)
            text, at = f"{point['threshold']:g}", (place, 100 * point["hit_rate"])
            axes.annotate(text, at, (4, -9), textcoords="offset points", size=SMALL_SIZE)
    axes.set(
        xlabel="False activations per idle minute" if has_idle else "Threshold",
        ylabel="% of events",
        ylim=(-3, 103),
    )
    axes.set_xlim(0, 1.08 * max(across) or 1)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, **_LEGEND)
    return figure


@styled()
def _timeline_figure(timeline: Timeline, background: str | None) -> Figure:
    """Draw each command class's probability, with its events shaded and its commands marked."""
    figure, axes = panel((FULL_WIDTH, PANEL[1]), top=0.32)
    times = np.array(timeline["times"])
    steps = np.diff(times)
    breaks = np.flatnonzero(steps > 1.5 * steps.min(initial=np.inf)) + 1
    colours = dict(zip(timeline["probabilities"], class_colours(), strict=False))
    for name, values in timeline["probabilities"].items():
        if name != background:
            points = (np.insert(np.array(own, float), breaks, np.nan) for own in (times, values))
            axes.plot(*points, color=colours[name], lw=1, label=f" {shortened(name, 16)}")
    for event in timeline["events"]:
        axes.axvspan(event["start"], event["stop"], color=colours[event["name"]], alpha=0.16, lw=0)
    for command in timeline["commands"]:
        axes.plot(command["start"], 1.08, "v", color=colours[command["name"]], markersize=5)
    axes.axhline(timeline["threshold"], color=INK, linewidth=0.8, linestyle=":")
    axes.set(
        xlabel="s in the recording", ylabel="Probability", ylim=(-0.02, 1.14), yticks=(0, 0.5, 1)
    )
    if len(times) > 1:
        axes.set_xlim(times[0], times[-1])
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=6, **_LEGEND)
    return figure
