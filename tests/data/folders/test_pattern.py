import pytest

from eegdl.data.folders.pattern import compile_pattern, guess_pattern, match_pattern
from eegdl.errors import EegdlError


@pytest.mark.parametrize(
    ("pattern", "name", "fields"),
    [
        ("S{subject}R{run}.edf", "deep/s01r04.EDF", {"subject": "01", "run": "04"}),
        ("{subject}/*_{label}", "Zoé/x_left_hand.csv", {"subject": "Zoé", "label": "left_hand"}),
        ("{subject}\\**/{subject}-?.edf", "a/b/c/a-1.edf", {"subject": "a"}),
        ("B{subject:2}{session:02d}T.gdf", "B0103T.gdf", {"subject": "01", "session": "03"}),
        ("{subject} (1).edf", "a (1).edf", {"subject": "a"}),
        ("{subject}/{subject}.edf", "a/b.edf", None),
        ("{subject}.edf", "a.csv", None),
    ],
)
def test_fields(pattern, name, fields):
    assert match_pattern(compile_pattern(pattern), name) == fields


def test_an_unknown_field_gets_a_suggestion():
    with pytest.raises(EegdlError, match="Did you mean 'subject'"):
        compile_pattern("{subjet}.edf")


@pytest.mark.parametrize(
    ("names", "labelled", "pattern"),
    [
        (["S001/S001R04.edf", "S002/S002R08.edf"], False, "S{subject}/S{subject}R{run}.edf"),
        (["p1_day1.edf", "p1_day2.edf"], False, "p{subject}_day{session}.edf"),
        (["s1_r1.edf", "s2_r2.edf"], False, "s{subject}_r{run}.edf"),
        (["ann_1.edf", "ann_2.edf", "bo_1.edf"], False, "{subject}_{run}.edf"),
        (["ann_calm.csv", "ann_sad.csv", "bo_sad.csv"], True, "{subject}_{label}.csv"),
        (["a1.edf", "a2.bdf"], False, "a{subject}.*"),
        (["s1_left.csv", "s1_both_feet.csv", "s2_left.csv"], True, "s{subject}_{label}.csv"),
        (["a.edf", "b_2_x.edf"], False, None),
    ],
)
def test_guesses(names, labelled, pattern):
    assert guess_pattern(names, labelled) == pattern
