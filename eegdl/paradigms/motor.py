"""Motor imagery, and other cued tasks that change the power of rhythms."""

from eegdl.paradigms.base import Options, Paradigm, Study

_BAND = (8, 30)
_DELAYED = {"bands": [list(_BAND)], "delay": 0.016, "shrinkage": 0.001, "penalty": 0.2}
_PENALTY_ACROSS_PEOPLE = 4.0
"""Much of what fits one person does not carry over to another. Chosen on PhysioNet."""


def _across_people(study: Study) -> list[Options]:
    one_band = {"bands": [list(_BAND)], "shrinkage": 0.05}
    return [
        study.candidate("fb_tangent_lr", _BAND, **_DELAYED | {"penalty": _PENALTY_ACROSS_PEOPLE}),
        study.candidate("fb_tangent_lr", _BAND, **one_band, penalty=_PENALTY_ACROSS_PEOPLE),
        study.candidate("motor_lr", _BAND, segments=1),
    ]


def _candidates(study: Study) -> list[Options]:
    rhythms = [
        study.candidate("fb_tangent_lr", _BAND, **_DELAYED),
        study.candidate("tangent_lr", _BAND),
        study.candidate("csp_lda", _BAND),
        *(_across_people(study) if study.is_across_people else ()),
    ]
    others = [study.candidate("bandpower_lr", (1, 45)), study.candidate("evoked_lda", (1, 20))]
    # Before a movement the potential drifts. In long trials the drift that counts is the gaze's.
    slow = study.slow_potentials() if study.is_short or not study.is_sure else []
    return rhythms + slow if study.is_sure else rhythms + others + slow


PARADIGM = Paradigm(
    title="motor imagery",
    defaults={"data.window": [0.5, 2.5]},
    candidates=_candidates,
    figures=("desynchronisation",),
    is_communication=True,
)
