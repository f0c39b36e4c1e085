"""What a model has learnt from."""

import numpy as np

from eegdl.data.trials import Trials
from eegdl.schema import Config


def provenance(config: Config, trials: Trials, index: np.ndarray) -> dict[str, list[str]]:
    """Name the subjects and recordings behind some trials, as ``Decoder.seen`` does."""
    rows = trials.table.iloc[index]
    origin = ":".join(filter(None, [config.data.source, getattr(config.data, "dataset", None)]))
    return {
        "subjects": [f"{origin}/{name}" for name in rows["subject"].unique()],
        "recordings": [trials.fingerprints[number] for number in rows["recording"].unique()],
    }
