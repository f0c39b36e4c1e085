"""The page of ``eegdl inspect --report``: what the recordings look like before any training."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eegdl.analysis.channel_quality import BAND, channel_quality
from eegdl.data.readers.units import TYPICAL, within
from eegdl.data.recording import Recording
from eegdl.reporting.figures import recording as figures
from eegdl.reporting.figures.gallery import Gallery
from eegdl.reporting.pages import write_page


class Example(NamedTuple):
    """A recording that the page shows."""

    file: str
    reason: str
    """Why it stands for the others; empty where all are shown."""
    label: str | None
    recording: Recording


def write_inspection(path: Path, found: Mapping[str, Any], examples: Iterable[Example]) -> None:
    """Write the page of ``inspect``.

    Args:
        path: The HTML file.
        found: What ``inspect`` returns.
        examples: The recordings to draw. Each is let go before the next is taken.
    """
    events = found["config"]["data"].get("events") or {}
    classes = {
        str(marker): name
        for name, own in events.items()
        for marker in (own if isinstance(own, list | tuple) else [own])
    }
    classes = classes or {name: name for name in found["trials"]}
    shown = [_shown(example, classes) for example in examples]
    content = {"found": found, "classes": classes, "shown": shown, "band": BAND}
    write_page(path, "inspection.html", content | {"name": Path(found["path"]).name})


def _shown(example: Example, classes: Mapping[str, str]) -> dict[str, Any]:
    """Return what the page says of a recording, which is not kept."""
    recording, gallery = example.recording, Gallery()
    quality = channel_quality(recording)
    cues = [event.onset for event in recording.events if event.name in classes]
    start = cues[len(cues) // 2] - 2 if cues else recording.duration / 2
    drawn = {
        "stretch": figures.stretch_figure(recording, quality, start),
        "spectra": figures.spectra_figure(recording.channels, quality),
        "amplitudes": figures.amplitudes_figure(recording.channels, quality),
    }
    if recording.events:
        drawn["events"] = figures.events_figure(recording, classes)
    amplitude = float(np.median(quality.amplitudes))
    return {
        "file": example.file,
        "reason": example.reason,
        "label": example.label,
        "seconds": recording.duration,
        "sfreq": recording.sfreq,
        "n_channels": len(recording.channels),
        "unit": recording.details["unit"],
        "amplitude": amplitude,
        "is_typical": within(amplitude, TYPICAL),
        "faults": quality.faults,
        "images": {name: gallery.add(name, name, figure) for name, figure in drawn.items()},
    }
