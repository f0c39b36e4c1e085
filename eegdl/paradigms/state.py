"""States, sleep stages, diagnoses and scores: labels that last for minutes, or for good."""

from eegdl.paradigms.base import Paradigm

PARADIGM = Paradigm(
    title="states",
    defaults={"data.window": [0.0, 4.0]},
    candidates=(),
    controls=(),
    figures=("spectra",),
)
