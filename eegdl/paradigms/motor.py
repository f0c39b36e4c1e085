"""Motor imagery, and other cued tasks that change the power of rhythms."""

from eegdl.paradigms.base import Options, Paradigm, Study


def _candidates(study: Study) -> list[Options]:
    band = (8, 30)
    delayed = {"bands": [list(band)], "delay": 0.016, "shrinkage": 0.001, "penalty": 0.2}
    rhythms = [
        study.candidate("fb_tangent_lr", band, **delayed),
        study.candidate("tangent_lr", band),
        study.candidate("csp_lda", band),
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
