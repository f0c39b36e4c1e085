"""The few recordings that stand for a folder on the page of ``inspect``."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from eegdl.reporting.inspection import Example
from eegdl.workflows.inspection.outline import Outline
from eegdl.workflows.inspection.survey import Survey

_MOST_SHOWN = 4


def examples(survey: Survey) -> Iterator[Example]:
    """Read the chosen recordings again, one at a time, with their markers as training has them."""
    outlines = [outline for outline in survey.outlines if outline.n_times > 1]
    for index, reason in sorted(_choose(outlines).items()):
        outline = outlines[index]
        recording = survey.read_again(outline)[outline.position]
        whole = replace(recording, events=outline.recording.events)
        yield Example(survey.found.name_of(outline.path), reason, outline.label, whole)


def _choose(outlines: Sequence[Outline]) -> dict[int, str]:
    """Take a usual recording, and those in which a wrong unit or marker would show."""
    if len(outlines) <= _MOST_SHOWN:
        return dict.fromkeys(range(len(outlines)), "")
    amplitudes = np.array([outline.amplitude for outline in outlines], float)
    ranked = np.argsort(np.nan_to_num(amplitudes), kind="stable").tolist()
    chosen = {
        ranked[len(ranked) // 2]: "the median amplitude",
        ranked[0]: "the lowest amplitude",
        ranked[-1]: "the highest amplitude",
    }
    kinds = [frozenset(outline.markers) for outline in outlines]
    counts, seen = Counter(kinds), {kinds[index] for index in chosen}
    if others := [index for index, kind in enumerate(kinds) if kind not in seen]:
        chosen[min(others, key=lambda index: counts[kinds[index]])] = "a different set of markers"
    return chosen
