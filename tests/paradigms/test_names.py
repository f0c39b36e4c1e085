import pytest

from eegdl.paradigms import named_frequencies, sleep_stages


@pytest.mark.parametrize(
    ("names", "hertz"),
    [
        ("13Hz|flicker 8,5 Hz|rest", [13, 8.5]),
        ("stim_8.57|stim_10|stim_12", [8.57, 10, 12]),
        ("12.0|15.0|0.0", [12, 15]),
        ("13|17|21", []),
        ("11.0|12.0|13.0", []),
        ("tone_500Hz|tone_1000Hz", []),
        ("left_10Hz|right_10Hz", []),
        ("rating_4.5|rating_7.5", []),
    ],
)
def test_frequencies_are_read_from_names_that_leave_no_doubt(names, hertz):
    expected = dict(zip(names.split("|"), hertz, strict=False))
    assert named_frequencies(names.split("|")) == expected


@pytest.mark.parametrize(
    ("names", "count"),
    [
        ("Sleep stage W|Sleep stage 4|Sleep stage R|Sleep stage ?|Movement time", 3),
        ("W|N1|N2|N3|REM|Lights off", 5),
        ("stage W|stage 2", 2),
        ("stage 1|stage 2", 0),
        ("S1|S2|R", 0),
        ("1|2|3", 0),
    ],
)
def test_sleep_stages_are_told_from_codes(names, count):
    assert sleep_stages(names.split("|")) == names.split("|")[:count]
