"""Steady-state visual evoked potentials: each class flickers at its own frequency."""

from eegdl.paradigms.base import Options, Paradigm, Study


def _candidates(study: Study) -> list[Options]:
    trained = study.candidate("ssvep_lr", None)
    if study.has_rest:
        return [trained, study.candidate("ssvep_lr", None, penalty=3)]
    return [trained, study.candidate("fbcca", None), study.candidate("cca", None)]


PARADIGM = Paradigm(
    title="SSVEP",
    defaults={"data.window": [0.5, 3.5]},
    candidates=_candidates,
    controls=("pre_cue",),
    figures=("spectra",),
    is_communication=True,
)
