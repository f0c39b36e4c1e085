"""Evoked responses, such as the P300: a wave that is locked to each stimulus."""

from eegdl.paradigms.base import Options, Paradigm, Study


def _candidates(study: Study) -> list[Options]:
    waves = [study.candidate(model, (1, 20)) for model in ("evoked_vote", "evoked_lda")]
    rhythms = [] if study.is_sure else [study.candidate("bandpower_lr", (1, 45))]
    return [*waves, *rhythms, *study.slow_potentials()]


PARADIGM = Paradigm(
    title="evoked responses",
    defaults={"data.window": [0.0, 0.8]},
    candidates=_candidates,
    figures=("averages", "repetitions"),
)
