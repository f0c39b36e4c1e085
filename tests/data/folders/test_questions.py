import pickle
import shlex
from itertools import product

import pytest

from eegdl.configuration import resolve
from eegdl.data.folders.guessing.conventions import Clues
from eegdl.data.folders.pattern import compile_pattern, match_pattern
from eegdl.data.folders.questions import labellings_in, read_people
from eegdl.schema.questions import Answer, Question, QuestionError

THREE = ["01", "02", "03"]
NAMING = {"pattern", "target"}
UNLABELLED = Clues(needs_label=True)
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


def people_by(answer, found):
    """Return the person of each file under an answer's pattern."""
    fields = [match_pattern(compile_pattern(answer.settings["pattern"]), name) for name in found]
    return [(own.get("group"), own.get("subject", "").casefold()) for own in fields]


def sorted_alike(first, second):
    return len(set(first)) == len(set(second)) == len(set(zip(first, second, strict=True)))


@pytest.mark.parametrize(
    ("found", "pattern"),
    [
        (["S001/S001R04.edf", "S002/S002R08.edf"], "S{subject}/S{subject}R{run}.edf"),
        (["p1_day1.edf", "p1_day2.edf"], "p{subject}_day{session}.edf"),
        (["s1_r1.edf", "s2_r2.edf"], "s{subject}_r{run}.edf"),
        (["sub-a1.edf", "sub-b.bdf"], "sub-{subject}.*"),
        (names("P{}_S{}.edf", THREE, "12"), "P{subject}_S{session}.edf"),
        (names("S{}_P300_run{}.edf", THREE, "12"), "S{subject}_P300_run{run}.edf"),
        (names("S{}/{}/x.edf", THREE, ["pre", "post"]), "S{subject}/{session}/x.edf"),
        ([*names("s{}_run{}.edf", THREE, "12"), "pilot.edf"], "s{subject}_run{run}.edf"),
        ([*names("s{}/run{}.edf", THREE, "12"), "s01/b/run3.edf"], "/s{subject}/**/run{run}.edf"),
        (["s1_left.csv", "s1_both_feet.csv", "s2_left.csv"], "s{subject}_{label}.csv"),
        (["ADHD/v1p.mat", "ADHD/v173.mat", "Control/v9.mat"], "{label:l}/v{subject:d}*.mat"),
        (names("{}/trial{}.csv", ["left", "right"], THREE), "{label}/trial{run}.csv"),
        (names("{} S{} {}.edf", ["H", "MDD"], "12", ["EC", "EO"]), "{group} S{subject} {run}.edf"),
        (names("Subject{}_{}.edf", THREE, "12"), "Subject{subject}_{run}.edf"),
    ],
)
def test_a_convention_needs_no_question(found, pattern):
    question, is_settled = read_people(found, UNLABELLED)
    assert (is_settled, question.answers[0].settings["pattern"]) == (True, pattern)


@pytest.mark.parametrize(
    ("template", "choices", "person"),
    [
        ("{}_{}.edf", (["ann", "bo"], "12"), [0]),
        ("day{}/{}.edf", ("12", ["ann", "bo"]), [1]),
        ("{}_{}_{}.edf", (THREE, THREE, THREE), [0]),
        ("B{}{}T.gdf", (THREE, THREE), [0]),
        ("{}/r{}.edf", (["Ann Li", "Ann Roy", "Bo Ek"], "12"), [0]),
        ("{}/s{}.edf", (["ann", "bo"], THREE), [0]),
        ("{}/s{}.edf", (["north", "south"], THREE), [1]),
        ("{}/s{}.edf", (["north", "south"], THREE), [0, 1]),
        ("S{}_P{}.edf", (THREE, "12"), [0]),
        ("{}_{}_{}.csv", (["c_1_sit", "c_2_eyes_wide_open"], ["ann", "bo", "cy"], "12"), [1]),
        ("P300_{}.edf", (THREE,), [0]),
        ("{}/{}.txt", (["healthy", "epileptic"], THREE), [0, 1]),
        ("{}{}{}E0-PSG.edf", (["sleep-cassette/SC4", "sleep-telemetry/ST7"], THREE, "12"), [0, 1]),
        ("{}/{}.npy", (["left", "right"], STAMPS[-1]), []),
    ],
)
def test_any_other_reading_is_asked_for_and_the_true_one_is_offered(template, choices, person):
    found = names(template, *choices)
    truth = [tuple(values[i] for i in person) for values in product(*choices)]
    question, is_settled = read_people(found, UNLABELLED)
    known = [answer for answer in question.answers if answer.settings.keys() <= NAMING]
    unknown = [answer for answer in question.answers if answer.settings.get("people") == "unknown"]
    assert (is_settled, len(unknown)) == (False, 1)
    assert any(sorted_alike(people_by(answer, found), truth) for answer in known)


@pytest.mark.parametrize("stamps", STAMPS)
def test_dates_and_times_are_never_taken_for_people(stamps):
    assert not read_people(names("eeg_{}.csv", stamps), UNLABELLED).is_settled
    found = names("{}_s{}.csv", stamps, THREE)
    first = read_people(found, UNLABELLED).question.answers[0]
    assert sorted_alike(people_by(first, found), THREE * 2)


def test_what_the_files_hold_can_settle_or_unsettle_the_names():
    crossed = names("{}_{}.csv", ["ann", "bo"], "12")
    assert read_people(crossed, Clues(listed_people={"ann", "bo", "cy"})).is_settled
    assert not read_people(crossed, Clues(listed_people={"1", "2", "3"})).is_settled
    assert read_people(names("eeg_{}.csv", STAMPS[0]), Clues(folder="subject01")).is_settled
    samples = names("{}/s{}.npy", ["left", "right"], THREE)
    assert not read_people(samples, Clues(are_single_trials=True)).is_settled


@pytest.mark.parametrize(
    ("last", "are_channels"),
    [(["C3", "Fz", "O1"], True), (["ch1", "ch2"], True), (["P1", "P2", "C1"], False)],
)
def test_files_of_one_channel_are_joined_where_they_name_electrodes(last, are_channels):
    question, _ = read_people(names("sub{}/{}.txt", "12", last), Clues(have_one_channel=True))
    assert ("{channel}" in question.answers[0].settings["pattern"]) == are_channels


def test_each_part_that_could_be_the_label_is_offered():
    found = names("s{}_{}_{}_run{}.edf", THREE, ["left", "right"], ["hand", "foot"], "12")
    offers = list(labellings_in(found, "s{subject}_*"))
    assert [sorted(set(own.labels.values()))[0] for own in offers] == [
        *("left", "foot", "left_foot", "1")
    ]
    assert [own.is_conventional for own in offers] == [True, True, True, False]
    assert all("s{subject}_" in own.answer.settings["pattern"] for own in offers)


def test_an_answer_pasted_from_the_message_gives_its_settings():
    settings = {
        "pattern": "{label}/it's {subject}.edf",
        "exclude": ["a, b.edf", "null", "07", "é/x.edf"],
        "channel_types": {"1": "other", "Fp1[1]": "eeg"},
        "sfreq": 173.61,
        "tile": True,
    }
    question = Question("pattern", "Whose are they?", [Answer("Theirs", settings)], ["a.edf"])
    error = pickle.loads(pickle.dumps(QuestionError(question)))
    assert error.questions == (question,)
    first, answer = str(error).splitlines()
    assert first == "Whose are they? For example: a.edf."
    words = shlex.split(answer.removeprefix("  - Theirs: "))
    data = resolve("files", "data.path=.", *words).data.model_dump(mode="json")
    assert {key: data[key] for key in settings} == settings
