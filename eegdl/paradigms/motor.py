"""Motor imagery, and other cued tasks that change the power of rhythms."""

from eegdl.paradigms.base import Paradigm

PARADIGM = Paradigm(
    title="motor imagery",
    defaults={"data.window": [0.5, 2.5]},
    candidates=(),
    controls=("sensorimotor", "pre_cue"),
    figures=("desynchronisation",),
    is_communication=True,
)
