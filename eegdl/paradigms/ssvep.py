"""Steady-state visual evoked potentials: each class flickers at its own frequency."""

import re
from collections.abc import Sequence
from itertools import pairwise

from eegdl.paradigms.base import Options, Paradigm, Study

_WITH_UNIT = re.compile(r"(?<![\d.,])(\d+(?:[.,]\d+)?)[ _]?hz(?![a-z])", re.IGNORECASE)
_BARE = re.compile(r"(?:(?:stim|freq|flick|ssvep|target|led|f)[a-z]*[\W_]*)?(\d+(?:\.\d+)?)", re.I)
_LOWEST, _HIGHEST = 3.0, 65.0


def named_frequencies(classes: Sequence[str]) -> dict[str, float]:
    """Return the Hz in names such as ``13Hz``, ``stim_8.57`` or ``12.0``; nothing if in doubt.

    Whole numbers without a unit are marker codes, and so is a row such as 11.0, 12.0, 13.0.
    """
    numbers = {name: found[1] for name in classes if (found := _WITH_UNIT.search(name))}
    has_unit = bool(numbers)
    if not has_unit:
        numbers = {name: found[1] for name in classes if (found := _BARE.fullmatch(name))}
    hertz = {name: float(number.replace(",", ".")) for name, number in numbers.items()}
    hertz = {name: value for name, value in hertz.items() if value}  # 0 Hz is rest.
    values = sorted(hertz.values())
    steps = {higher - lower for lower, higher in pairwise(values)}
    if not values or values[0] < _LOWEST or values[-1] > _HIGHEST or 0 in steps:
        return {}
    are_codes = steps <= {1} or not any("." in number for number in numbers.values())
    return hertz if has_unit or not are_codes else {}


def _candidates(study: Study) -> list[Options]:
    trained = study.candidate("ssvep_lr", None)
    if study.has_rest:
        return [trained, study.candidate("ssvep_lr", None, penalty=3)]
    return [trained, study.candidate("fbcca", None), study.candidate("cca", None)]


PARADIGM = Paradigm(
    title="SSVEP",
    defaults={"data.window": [0.5, 3.5]},
    candidates=_candidates,
    figures=("spectra",),
    is_communication=True,
)
