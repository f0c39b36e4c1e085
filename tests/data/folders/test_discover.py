import pytest

from eegdl.data.folders.accounting import ignored_files, label_doubts, left_out_notes
from eegdl.data.folders.discover import FolderKeys, discover
from eegdl.data.folders.listing import walk
from eegdl.errors import EegdlError
from support.own_files import CUES, csv_rows, write_rows


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(b"0" * 20_000)


def found_in(path, **keys):
    return discover(path, FolderKeys(**keys))


def labels(found):
    return {item.path.stem: item.label for item in found.items}


def test_bids_participants_label_their_recordings(tmp_path):
    touch(tmp_path, *(f"sub-0{n}/eeg/sub-0{n}_task-rest_eeg.edf" for n in (1, 2, 3, 4)))
    rows = [["participant_id", "Group"], ["sub-01", "A"], ["sub-02", "C"], ["sub-03", "n/a"]]
    write_rows(tmp_path / "participants.tsv", rows, "\t")
    found = found_in(tmp_path, target="group")
    assert [(item.subject, item.label) for item in found.items] == [("01", "A"), ("02", "C")]
    (note,) = left_out_notes(found)
    assert all(part in note for part in ("sub-03", "sub-04", "no value for data.target=group"))
    with pytest.raises(EegdlError, match="Did you mean 'Group'"):
        found_in(tmp_path, target="grup")


@pytest.mark.parametrize("pattern", [None, "P{subject}_*", "{subject}_*"])
def test_people_are_found_however_the_pattern_spells_them(tmp_path, pattern):
    touch(tmp_path, "P01_rest.edf", "P02_rest.edf", "P10_rest.edf")
    (tmp_path / "info.csv").write_bytes(
        "Étude\nID;Âge\np10;7,50\nP02;11\nP01;09\n".encode("cp1252")
    )
    found = found_in(tmp_path, target="âge", pattern=pattern)
    assert labels(found) == {"P01_rest": "9", "P02_rest": "11", "P10_rest": "7.5"}


def test_a_number_is_matched_only_where_it_can_mean_one_person(tmp_path):
    touch(tmp_path, "h1.edf", "s1.edf", "s2.edf")
    write_rows(tmp_path / "participants.csv", [["subject", "y"], [1, "a"], [2, "b"]])
    assert labels(found_in(tmp_path, target="y", pattern="{subject}.edf")) == {"s2": "b"}


def test_a_person_has_one_value_unless_sessions_are_named(tmp_path):
    touch(tmp_path, "s1_1.edf", "s1_2.edf")
    keys = {"target": "score", "pattern": "s{subject}_{session}.edf"}
    write_rows(tmp_path / "participants.csv", [["subject", "score"], [1, 3], [1, 4]])
    with pytest.raises(EegdlError, match="line 3 gives 1 a second score"):
        found_in(tmp_path, **keys)
    rows = [["subject", "session", "score"], [1, "ses-02", 3], [1, "ses-01", 4]]
    write_rows(tmp_path / "participants.csv", rows)
    assert labels(found_in(tmp_path, **keys)) == {"s1_1": "4", "s1_2": "3"}


def test_a_table_of_files_gives_labels_but_no_subjects(tmp_path):
    touch(tmp_path, "s1_1.edf", "s1_2.edf")
    write_rows(tmp_path / "y.csv", [["filename", "mood"], ["s1_2.edf", "a"], ["C:\\s1_1.edf", "b"]])
    found = found_in(tmp_path, target="mood", pattern="s{subject}_{run}.edf")
    assert [(item.subject, item.label) for item in found.items] == [("1", "b"), ("1", "a")]
    with pytest.raises(EegdlError, match="needs a column named subject"):
        found_in(tmp_path, target="mood")


def test_files_of_one_name_are_told_apart_by_their_folders(tmp_path):
    touch(tmp_path, "s1/rest.edf", "s2/rest.edf", "s3/rest.edf")
    keys = {"target": "mood", "pattern": "s{subject}/rest.edf"}
    for rows, expected in (
        ([["s1/rest.edf", "sad"], ["s9/rest.edf", "glad"]], {"1": "sad"}),
        ([["D:\\old\\S2\\rest.edf", "glad"], ["s1/rest.edf", "sad"]], {"1": "sad", "2": "glad"}),
        ([["rest.edf", "calm"]], dict.fromkeys("123", "calm")),
    ):
        write_rows(tmp_path / "y.csv", [["file", "mood"], *rows])
        assert {item.subject: item.label for item in found_in(tmp_path, **keys).items} == expected


def test_a_word_among_numbers_is_pointed_out(tmp_path):
    touch(tmp_path, *(f"{number}.edf" for number in range(4)))
    write_rows(tmp_path / "participants.csv", [["id", "age"], *enumerate([61, 70.5, "89+", 58])])
    assert "'89+' (2.edf)" in label_doubts(found_in(tmp_path, target="age"))[0]


def test_any_column_of_a_manifest_can_be_the_target(tmp_path):
    touch(tmp_path, "a.edf", "b.edf", "c.edf")
    rows = [["file", "subject", "label", "iq"], ["a.edf", 1, "x", 99], ["b.edf", 2, "y", 101.0]]
    write_rows(tmp_path / "list.csv", rows)
    write_rows(tmp_path / "participants.csv", [["subject", "sex"], [2, "f"], [1, "m"]])
    found = found_in(tmp_path, target="IQ")
    assert labels(found) == {"a": "99", "b": "101"}
    assert {"what": "c.edf", "reason": "not listed in the manifest"} in ignored_files(found)
    assert labels(found_in(tmp_path / "list.csv", target="sex")) == {"a": "m", "b": "f"}


@pytest.mark.parametrize("pattern", [None, "{subject}.*"])
@pytest.mark.parametrize(
    "rows",
    [
        [["subject", "file", "valence"], [1, "form.pdf", 3]],
        [["subject", "file", "rt"], [1, "s1.csv", 0.3], [1, "s1.csv", 0.4]],
        [["valence", "arousal"], *([n, n % 3] for n in range(30))],
        [["Bring gel tomorrow"]],
    ],
)
def test_a_stray_table_never_blocks_a_folder(tmp_path, rows, pattern):
    for name, content in (("s1", csv_rows()), ("s2", csv_rows()), ("stray", rows)):
        write_rows(tmp_path / f"{name}.csv", content)
    found = found_in(tmp_path, pattern=pattern, sfreq=128)
    assert list(labels(found)) == ["s1", "s2"]
    assert [item["what"] for item in ignored_files(found)] == ["stray.csv"]


def test_an_oversized_manifest_names_its_limit(tmp_path):
    touch(tmp_path, "a.edf")
    (tmp_path / "manifest.csv").write_text("file,subject\n" + "a.edf,1\n" * 2_200_000)
    for path in (tmp_path, tmp_path / "manifest.csv"):
        with pytest.raises(EegdlError, match="limit for a manifest is 16 MB"):
            found_in(path)


def test_files_and_folders_can_be_excluded(tmp_path):
    touch(tmp_path, "s1.edf", "s2 [old].edf", "Pilot/s3.edf", "more/s1.edf", "more/s4_bad.edf")
    found = found_in(tmp_path, exclude=["s1.edf", "s2 [old].edf", "pilot/", "*_bad.*"])
    assert [found.name_of(item.path) for item in found.items] == ["more/s1.edf"]
    with pytest.raises(EegdlError, match=r"data\.exclude names s9\.edf"):
        found_in(tmp_path, exclude="s9.edf")


def test_an_event_table_is_found_in_another_letter_case(tmp_path):
    touch(tmp_path, "run1.edf")
    table = write_rows(tmp_path / "RUN1_Events.csv", [["onset", "label"], *CUES])
    assert found_in(tmp_path).items[0].event_table == table


def test_a_recording_that_is_a_folder_counts_as_one_file(tmp_path):
    touch(tmp_path, "s1.mff/signal1.bin", "s1.mff/info.xml", ".git/config")
    assert walk(tmp_path) == ([tmp_path / "s1.mff"], [tmp_path / ".git"])


def test_a_folder_without_recordings_says_what_it_holds(tmp_path):
    touch(tmp_path, "study.zip")
    with pytest.raises(EegdlError, match=r"study\.zip.*Unpack"):
        found_in(tmp_path)
