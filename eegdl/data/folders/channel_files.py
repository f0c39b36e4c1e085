"""A recording that is stored as one file per channel."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegdl.data.folders.listing import Listed
from eegdl.data.readers import ReadOptions, read_recording
from eegdl.data.readers.assemble import assemble
from eegdl.data.readers.draft import Channel, Draft
from eegdl.data.readers.units import MICROVOLTS
from eegdl.data.recording import Recording
from eegdl.errors import EegdlError


def read_channel_files(item: Listed, options: ReadOptions) -> Recording:
    """Read each of ``item.channel_files``, and stack them under the names in their paths."""
    alone = replace(options, channel_names=None, channel_types=None, channels=(), event_table=None)
    parts = [_read_channel(path, alone) for path in item.paths]
    # The amplitude of a flat or noisy channel may suggest another unit than that of the rest.
    unit = Counter(part.details["unit"] for part in parts).most_common(1)[0][0]
    parts = [
        _read_channel(path, replace(alone, unit=unit))
        if part.details["unit"] != unit and unit in MICROVOLTS
        else part
        for path, part in zip(item.paths, parts, strict=True)
    ]
    first = parts[0]
    for part in parts:
        if (part.signal.shape, part.sfreq) != (first.signal.shape, first.sfreq):
            sizes = [
                f"{own.name} has {own.signal.shape[1]} samples at {own.sfreq:g} Hz"
                for own in (first, part)
            ]
            raise EegdlError(
                f"{sizes[0]} and {sizes[1]}, so they cannot be the channels of one recording. "
                "Correct {channel} in data.pattern, or leave the files out with data.exclude."
            )
    draft = Draft(
        np.vstack([part.signal[:, :] for part in parts]),
        [Channel(name, unit="uV") for name, _ in item.channel_files],
        first.sfreq,
        breaks=sorted({at for part in parts for at in part.breaks}),
        span=first.details["span"],
    )
    joined = assemble(draft, first.name, replace(options, unit="uV", markers_from=None))
    details = joined.details.copy()
    details["unit"], details["classes"] = unit, first.details["classes"]
    return replace(
        joined,
        events=joined.events if options.event_table else first.events,
        notes=tuple(dict.fromkeys((*first.notes, *joined.notes))),
        details=details,
    )


def _read_channel(path: Path, options: ReadOptions) -> Recording:
    recording = read_recording(path, options)
    if len(recording.channels) > 1:
        raise EegdlError(
            f"{path} holds {len(recording.channels)} channels, but its name is to stand for one. "
            "Remove {channel} from data.pattern, or the column channel from the manifest."
        )
    return recording
