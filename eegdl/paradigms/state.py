"""States, sleep stages, diagnoses and scores: labels that last for minutes, or for good."""

from eegdl.paradigms.base import Options, Paradigm, Study

_FEWEST_FOR_AVERAGE = 8


def _candidates(study: Study) -> list[Options]:
    tangent, power = (study.candidate(name, (1, 45)) for name in ("fb_tangent_lr", "bandpower_lr"))
    if study.n_channels and study.n_channels < _FEWEST_FOR_AVERAGE:
        return [tangent, power]
    return [{**tangent, "data.reference": "average"}, tangent, power]


PARADIGM = Paradigm(
    title="states",
    defaults={"data.window": [0.0, 4.0]},
    candidates=_candidates,
    controls=(),
    figures=("spectra",),
)
