"""Steady-state visual evoked potentials: each class flickers at its own frequency."""

from eegdl.paradigms.base import Paradigm

PARADIGM = Paradigm(
    title="SSVEP",
    defaults={"data.window": [0.5, 3.5]},
    candidates=(),
    controls=("pre_cue",),
    figures=("spectra",),
    is_communication=True,
)
