"""Figures of one recording as it was read: a stretch of signal, its spectra and its events."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from eegdl.analysis.channel_quality import Quality
from eegdl.data.recording import Recording
from eegdl.reporting.figures.style import (
    BLUE,
    DENSE_SIZE,
    FULL_WIDTH,
    GREY,
    INK,
    ORANGE,
    SMALL_SIZE,
    WIDE,
    panel,
    shortened,
    styled,
    widest,
)

_SECONDS = 10.0
_MOST_TRACES, _MOST_MARKERS = 32, 20
_HIGHEST = 130.0


def _spaced(count: int, most: int) -> set[int]:
    return set(np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist())


@styled()
def stretch_figure(recording: Recording, quality: Quality, start: float) -> Figure:
    """Draw ten seconds, each channel less its median, with the markers.

    Args:
        recording: The recording as it was read.
        quality: Says which channels to highlight.
        start: Seconds from the recording's first sample.
    """
    sfreq, channels = recording.sfreq, recording.channels
    length = min(round(_SECONDS * sfreq), recording.signal.shape[1])
    first = int(np.clip(round(start * sfreq), 0, recording.signal.shape[1] - length))
    bad = [index for index, name in enumerate(channels) if name in quality.faults]
    rows = sorted(_spaced(len(channels), _MOST_TRACES) | set(bad[:8]))
    signal = np.ma.masked_invalid(recording.signal[rows, first : first + length].astype(float))
    signal -= np.ma.median(signal, axis=1, keepdims=True)
    spread = signal.std(axis=1).filled(0)
    gap = float(f"{5 * np.median(spread[spread > 0]):.1g}") if spread.any() else 1.0
    names = [shortened(channels[row], 12) for row in rows]
    height = 1.2 + max(0.19 * len(rows), 1.6)
    figure, axes = panel(
        (FULL_WIDTH, height), left=widest(names, SMALL_SIZE) + 0.2, top=0.45, right=0.95
    )
    time = (first + np.arange(length)) / sfreq
    for place, (row, trace) in enumerate(zip(rows, signal, strict=True)):
        curve = place - np.clip(trace / gap, -2, 2)
        axes.plot(time, curve, color=ORANGE if row in bad else INK, linewidth=0.5)
    events = [event for event in recording.events if time[0] <= event.onset <= time[-1]]
    above = axes.get_xaxis_transform()
    axes.vlines([event.onset for event in events], 0, 1, BLUE, lw=0.8, alpha=0.6, transform=above)
    for number, event in enumerate(events if len(events) <= _MOST_MARKERS else ()):
        name, level = shortened(event.name, 12), 1 + (0.05 + 0.16 * (number % 2)) / (height - 0.93)
        axes.text(
            event.onset, level, name, transform=above, ha="center", size=SMALL_SIZE, color=BLUE
        )
    beside, middle = axes.get_yaxis_transform(), (len(rows) - 1) / 2
    axes.plot([1.015] * 2, [middle - 0.5, middle + 0.5], color=INK, transform=beside, clip_on=False)
    axes.text(1.025, middle, f"{gap:g} µV", transform=beside, va="center")
    axes.set_yticks(range(len(rows)), names, size=SMALL_SIZE)
    axes.locator_params(axis="x", nbins=10)
    axes.set(xlim=(time[0], time[-1] + 1 / sfreq), ylim=(len(rows), -1), xlabel="s")
    return figure


@styled()
def spectra_figure(channels: Sequence[str], quality: Quality) -> Figure:
    """Draw each channel's spectrum, their median, and the channels at fault."""
    figure, axes = panel()
    shown = (quality.frequencies > 0) & (quality.frequencies <= _HIGHEST)
    hertz, level = quality.frequencies[shown], 10 * np.ma.log10(quality.density[:, shown])
    for name, row in zip(channels, level, strict=True):
        colour, order = (ORANGE, 2) if name in quality.faults else (GREY, 1)
        axes.plot(hertz, row, color=colour, linewidth=0.6, alpha=0.7, zorder=order)
    axes.plot(hertz, np.ma.median(level, axis=0), color=BLUE, linewidth=1.6, label="median")
    axes.legend(loc="upper right")
    axes.locator_params(axis="x", nbins=8, steps=[1, 2, 5, 10])
    axes.set(xlabel="Hz", ylabel="dB (1 µV²/Hz)", xmargin=0)
    return figure


@styled()
def amplitudes_figure(channels: Sequence[str], quality: Quality) -> Figure:
    """Draw each channel's amplitude as a bar."""
    named = sorted(_spaced(len(channels), _MOST_TRACES))
    names = [shortened(channels[index], 10) for index in named]
    figure, axes = panel(WIDE, bottom=max(widest(names, DENSE_SIZE) + 0.2, 0.48))
    colours = [ORANGE if name in quality.faults else BLUE for name in channels]
    width = min(330 / len(channels), 14)
    axes.vlines(range(len(channels)), 0, quality.amplitudes, colours, linewidth=width)
    axes.set_xticks(named, names, size=DENSE_SIZE, rotation=90)
    axes.set(ylabel="amplitude, µV", xlim=(-0.7, len(channels) - 0.3), ylim=(0, None))
    return figure


@styled()
def events_figure(recording: Recording, classes: Mapping[str, str]) -> Figure:
    """Draw a row for each marker over the whole recording. ``classes`` are those of markers."""
    counts = Counter(event.name for event in recording.events)
    markers = sorted(counts, key=lambda name: (name not in classes, -counts[name]))[:_MOST_MARKERS]
    names = [
        shortened(name, 20)
        + (f" → {shortened(classes[name], 16)}" if classes.get(name, name) != name else "")
        + f" ({counts[name]:,})"
        for name in markers
    ]
    size = (FULL_WIDTH, 0.75 + 0.26 * len(markers))
    figure, axes = panel(size, left=widest(names, SMALL_SIZE) + 0.2, top=0.1, right=0.3)
    for row, name in enumerate(markers):
        events = [event for event in recording.events if event.name == name]
        onsets, durations = np.array([(event.onset, event.duration) for event in events]).T
        colour, lasting = BLUE if name in classes else GREY, durations > 0
        axes.plot(onsets, np.full(len(onsets), row), "|", color=colour, markersize=11, mew=0.8)
        ends = onsets[lasting], (onsets + durations)[lasting]
        axes.hlines(np.full(lasting.sum(), row), *ends, colour, linewidth=6, alpha=0.3)
    spans = [(span.start, span.stop - span.start) for span in recording.bad]
    axes.broken_barh(spans, (-0.6, len(markers) + 0.2), color=ORANGE, alpha=0.2)
    axes.set_yticks(range(len(markers)), names, size=SMALL_SIZE)
    axes.locator_params(axis="x", nbins=10)
    axes.set(xlim=(0, recording.duration), ylim=(len(markers) - 0.4, -0.6), xlabel="s")
    return figure
