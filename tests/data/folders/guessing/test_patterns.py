from itertools import product

import pytest

from eegdl.data.folders.guessing.patterns import guess_pattern

THREE = ["01", "02", "03"]
STAMPS = [
    ("2012.07.06-19.02.16", "2012.07.19-17.36.23"),
    ("2017-02-04-15_45_13", "2018-05-04-02.00.00"),
    ("20210304T101112", "20210305T090144"),
    ("210304_101112", "210305_090144"),
    ("04-03-2021", "05-03-2021"),
    ("12Mar2021", "14Apr2021"),
    ("10-11-12", "09-01-44"),
    ("1614852672", "1614859999"),
]


def names(template, *choices):
    return [template.format(*values) for values in product(*choices)]


@pytest.mark.parametrize(
    ("found", "pattern"),
    [
        (["S001/S001R04.edf", "S002/S002R08.edf"], "S{subject}/S{subject}R{run}.edf"),
        (["p1_day1.edf", "p1_day2.edf"], "p{subject}_day{session}.edf"),
        (["s1_r1.edf", "s2_r2.edf"], "s{subject}_r{run}.edf"),
        (["ANN_1.edf", "ann_2.edf", "bo_1.edf"], "{subject}_{run}.edf"),
        (["a1.edf", "a2.bdf"], "a{subject}.*"),
        (names("P{}_S{}.edf", THREE, "12"), "P{subject}_S{session}.edf"),
        (names("S{}_P300_run{}.edf", THREE, "12"), "S{subject}_P300_run{run}.edf"),
        (names("day{}/{}.edf", "12", ["anna", "bo"]), "day{session}/{subject}.edf"),
        (names("S{}/{}/x.edf", THREE, ["pre", "post"]), "S{subject}/{session}/x.edf"),
        (names("{}_{}_{}.edf", THREE, THREE, THREE), "{subject}_{session}_{run}.edf"),
        (names("B{}{}T.gdf", THREE, THREE), "B{subject:2}{session:2}T.gdf"),
        (names("SC4{}{}.edf", THREE, "12"), "SC{subject:3}{session:1}.edf"),
        (names("10{}.set", THREE), "{subject}.set"),
        ([*names("s{}_run{}.edf", THREE, "12"), "pilot.edf"], "s{subject}_run{run}.edf"),
        ([*names("s{}/run{}.edf", THREE, "12"), "s01/b/run3.edf"], "/s{subject}/**/run{run}.edf"),
        (names("{}/r{}.edf", ["Ann Li", "Ann Roy", "Bo Ek"], "12"), "{subject}/r{run}.edf"),
        (["anna.edf", "anna_2.edf", "bo.edf"], "{subject:l}*.edf"),
    ],
)
def test_subjects_sessions_and_runs(found, pattern):
    assert list(guess_pattern(found, False).readings.values()) == [{"pattern": pattern}]


@pytest.mark.parametrize(
    ("found", "pattern"),
    [
        (names("{}_{}.csv", ["ann", "bo"], ["book", "music", "film"]), "{subject}_{label}.csv"),
        (["s1_left.csv", "s1_both_feet.csv", "s2_left.csv"], "s{subject}_{label}.csv"),
        (["ADHD/v1p.mat", "ADHD/v173.mat", "Control/v9.mat"], "{label}/v{subject:d}*.mat"),
        (["x/ann.edf", "x/bo.edf", "y/cy.edf", "y/di.edf"], "{label}/{subject}.edf"),
        (names("{}/{}.edf", ["ann", "bo"], ["calm", "sad"]), "{subject}/{label}.edf"),
        (names("{}/trial{}.csv", ["left", "right"], THREE), "{label}/trial{run}.csv"),
        (names("{} S{} {}.edf", ["H", "MDD"], "12", ["EC", "EO"]), "{group} S{subject} {run}.edf"),
        (
            names("s{}_{}_{}.edf", THREE, ["left", "right"], ["hand", "foot"]),
            "s{subject}_{label}.edf",
        ),
        (names("Subject{}_{}.edf", THREE, "12"), "Subject{subject}_{run}.edf"),
    ],
)
def test_labels(found, pattern):
    assert [own["pattern"] for own in guess_pattern(found, True).readings.values()] == [pattern]


@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize("labelled", [False, True])
def test_dates_and_times_are_neither_subjects_nor_labels(stamps, labelled):
    alone = guess_pattern(names("eeg_{}.csv", stamps), labelled)
    assert "{" not in alone.settings["pattern"]
    assert "one subject's" in alone.doubt
    leading = guess_pattern(names("{}_s{}.csv", stamps, THREE), labelled).settings["pattern"]
    assert leading.count("{") == leading.count("_s{subject") == 1


@pytest.mark.parametrize(
    "found",
    [
        names("{}/s{}.edf", ["anna", "bo"], THREE),
        names("{}/sub{}.edf", ["PD on", "PD off", "HC"], THREE),
        names("{}{}.edf", "ab", THREE),
    ],
)
def test_a_name_that_may_be_one_person_or_several_is_a_question(found):
    readings = guess_pattern(found, True).readings
    assert "{label" in readings["it is one person"]["pattern"]
    assert readings["they are different people"]["target"] == "group"
