"""Decisions as a Lab Streaming Layer stream."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np


class DecisionOutlet:
    """A channel for each class's probability, then the predicted class from 0, or -1 for none.

    A number has the one channel ``predicted``.
    """

    def __init__(self, lsl: ModuleType, name: str, classes: Sequence[str]) -> None:
        self._classes = list(classes)
        self._columns = [f"p_{label}" for label in classes if len(classes) > 1]
        count = len(self._columns) + 1
        info = lsl.StreamInfo(name, "Decisions", count, 0.0, "float32", f"eegdl-{name}")
        info.set_channel_names([*self._columns, "predicted"])
        self._outlet = lsl.StreamOutlet(info)

    def __call__(self, decision: dict[str, Any]) -> None:
        """Send a decision, stamped with the present time."""
        number = decision["predicted"]
        if self._columns:
            number = -1 if number is None else self._classes.index(number)
        values = [*(decision[column] for column in self._columns), number]
        self._outlet.push_sample(np.array(values, dtype=np.float32))
