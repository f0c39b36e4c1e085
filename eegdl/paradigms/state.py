"""States, sleep stages, diagnoses and scores: labels that last for minutes, or for good."""

import re
from collections.abc import Iterable

from eegdl.paradigms.base import Options, Paradigm, Study

_FEWEST_FOR_AVERAGE = 8
_STAGE = re.compile(
    r"(sleep[\W_]*)?(stage[\W_]*)?"
    r"(?P<code>(?P<own>n?rem[\W_]*[1-4]?|sws)|a?wake|[wr]|[ns]?[1-4])",
    re.IGNORECASE,
)


def sleep_stages(names: Iterable[str]) -> list[str]:
    """Return the names that are sleep stages, if there are several and they leave no doubt."""
    found = {name: match for name in names if (match := _STAGE.fullmatch(name))}
    is_sleep = any(match["own"] or "sleep" in name.lower() for name, match in found.items())
    codes = {match["code"].lower() for match in found.values()}
    is_staged = "n2" in codes or any("stage" in name.lower() for name in found)
    is_sleep = is_sleep or (is_staged and bool(codes & {"w", "wake", "awake", "r"}))
    return list(found) if is_sleep and len(found) > 1 else []


def _candidates(study: Study) -> list[Options]:
    band = (0.5 if study.is_sleep else 1, 45)
    tangent, power = (study.candidate(name, band) for name in ("fb_tangent_lr", "bandpower_lr"))
    # Where the trials follow cues, the label may show in a wave instead.
    waves = [study.candidate("evoked_lda", (1, 20)), *study.slow_potentials()]
    others = [power] if study.is_sure else [power, *waves]
    # The average would mix EOG and EMG into every channel.
    if not study.is_all_eeg or (study.n_channels and study.n_channels < _FEWEST_FOR_AVERAGE):
        return [tangent, *others]
    return [{**tangent, "data.reference": "average"}, tangent, *others]


PARADIGM = Paradigm(
    title="states",
    defaults={"data.window": [0.0, 4.0]},
    candidates=_candidates,
    figures=("spectra",),
)
