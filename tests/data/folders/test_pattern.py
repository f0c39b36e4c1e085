import pytest

from eegdl.data.folders.pattern import compile_pattern, match_pattern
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
        ("{group:l}{subject:d}*", "HC12b.edf", {"group": "HC", "subject": "12"}),
        ("/{subject}/*.edf", "anna/again/1.edf", None),
    ],
)
def test_fields(pattern, name, fields):
    assert match_pattern(compile_pattern(pattern), name) == fields


def test_an_unknown_field_gets_a_suggestion():
    with pytest.raises(EegdlError, match="Did you mean 'subject'"):
        compile_pattern("{subjet}.edf")
