"""Evoked responses, such as the P300: a wave that is locked to each stimulus."""

from eegdl.paradigms.base import Paradigm

PARADIGM = Paradigm(
    title="evoked responses",
    defaults={"data.window": [0.0, 0.8]},
    candidates=(),
    controls=("pre_cue",),
    figures=("averages", "repetitions"),
)
