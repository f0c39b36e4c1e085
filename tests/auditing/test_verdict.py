import pytest

from eegdl.auditing.verdict import TITLES, eyes_warning, verdict


@pytest.mark.parametrize(
    ("eyes", "p", "model", "warns"),
    [
        (0.83, 1e-9, 0.81, True),
        (0.83, 1e-9, 0.50, True),
        (0.81, 1e-9, 0.90, True),
        (0.65, 1e-9, 0.90, False),
        (0.56, 0.2, 0.55, False),
    ],
)
def test_the_eyes_must_beat_chance_and_come_near_the_model(eyes, p, model, warns):
    control = {"possible": True, "accuracy": eyes, "chance": 0.5, "p": p, "model_input": []}
    results = {"eyes": control, "metrics": {"accuracy": {"mean": model}}}
    assert (eyes_warning(results) is not None) == warns


def test_no_control_gives_no_warning():
    assert eyes_warning({"metrics": {"accuracy": {"mean": 0.9}}}) is None


@pytest.mark.parametrize(("high", "words"), [(0.56, "show no eye movement"), (0.9, "too wide")])
def test_a_wide_interval_does_not_clear_the_eyes(high, words):
    score = {"possible": True, "accuracy": 0.52, "interval": [0.4, high], "chance": 0.5, "p": 0.3}
    audit = {
        "model": score,
        "controls": dict.fromkeys(TITLES, score),
        "occlusion": {"possible": False, "reason": "it was switched off"},
        "leaky_split": None,
    }
    assert words in verdict(audit)[1]
