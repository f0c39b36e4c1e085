"""Whether ``model.name=auto`` tries a ready model as a start, and which."""

import re
from collections.abc import Sequence

from eegdl.data.trials import Trials
from eegdl.models.ready import NETWORK, READY, ready_file
from eegdl.paradigms import Options
from eegdl.schema import Config
from eegdl.schema.base import is_selected

_LEFT, _RIGHT = (rf"{side}([\W_]?(hand|fist))?" for side in ("left", "right"))
_CLASSES = {"pretrained:left-right": (_LEFT, _RIGHT), "pretrained:move-rest": (".*", "rest")}
"""What a study may call each class of a ready model. Any movement is one against rest."""
_PHYSIONET_FILE = re.compile(r"\bS(\d{3})R\d\d", re.IGNORECASE)


def ready_candidates(config: Config, classes: Sequence[str], raw: Trials | None) -> list[Options]:
    """Return the candidate that starts from a ready model, if one suits a study of motor imagery.

    Args:
        config: The run's configuration.
        classes: The study's classes, in order.
        raw: Its trials as recorded. None for a public dataset, which is not fetched for this.
    """
    name = next((name for name in READY if _classes_fit(name, classes)), None)
    if name is None or config.data.source == "simulated" or not _people_are_new(name, config, raw):
        return []
    options = {"model.name": NETWORK, "train.init": name}
    if raw is None:
        return [options]
    from eegdl.models.ready.caps import FEWEST_FOR_AVERAGE
    from eegdl.signal.sites import hand_areas_covered

    if not hand_areas_covered(raw.sites):
        return []
    return [
        options | {"data.reference": "none"} if len(raw.sites) < FEWEST_FOR_AVERAGE else options
    ]


def _classes_fit(name: str, classes: Sequence[str]) -> bool:
    """A class starts as the model's class of its name; the others take the rest in order."""
    known = READY[name]
    if len(classes) != len(known):
        return False
    others = (label for label in classes if label not in known)
    matched = [label if label in classes else next(others) for label in known]
    pairs = zip(_CLASSES[name], matched, strict=True)
    return all(re.fullmatch(pattern, label, re.IGNORECASE) for pattern, label in pairs)


def _people_are_new(name: str, config: Config, raw: Trials | None) -> bool:
    """Say whether the model has learnt from none of the people that the run tests."""
    from eegdl.models.weights import read_weights

    data, split, seen = config.data, config.split, read_weights(ready_file(name))["seen"]
    if raw is not None:
        numbers = (_PHYSIONET_FILE.search(file) for file in raw.checksums)
        people = {f"physionet/{int(found[1])}" for found in numbers if found}
        return {*seen["recordings"], *seen["subjects"]}.isdisjoint(
            [*raw.recording_digests, *people]
        )
    if "physionet" not in f"{data.source} {getattr(data, 'dataset', '')}".lower():
        return True
    tested = split.test_subjects if split.scheme == "fixed" else data.subjects
    return not any(is_selected(person.partition("/")[2], tested) for person in seen["subjects"])
