"""Decisions as a Lab Streaming Layer stream."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np


class DecisionOutlet:
    """A channel for each class's probability, then the predicted class from 0, or -1 for none."""

    def __init__(self, lsl: ModuleType, name: str, classes: Sequence[str]) -> None:
        self._classes = list(classes)
        self._columns = [f"p_{label}" for label in classes]
        info = lsl.StreamInfo(name, "Decisions", len(classes) + 1, 0.0, "float32", f"eegdl-{name}")
        info.set_channel_names([*self._columns, "predicted"])
        self._outlet = lsl.StreamOutlet(info)

    def __call__(self, decision: dict[str, Any]) -> None:
        """Send a decision, stamped with the present time."""
        predicted = decision["predicted"]
        number = -1 if predicted is None else self._classes.index(predicted)
        values = [*(decision[column] for column in self._columns), number]
        self._outlet.push_sample(np.array(values, dtype=np.float32))
