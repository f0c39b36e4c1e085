import numpy as np
import pytest

from eegdl.data.readers import ReadOptions, read_recording
from eegdl.errors import EegdlError
from support.own_files import CUES, NAMES, SFREQ, csv_rows, cues_of, microvolts, write_rows
from support.questions import read_answering

PLAIN = "".join(",".join(row) + "\n" for row in csv_rows())
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")
FORMS = {
    "plain": PLAIN.encode(),
    "bom and crlf": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "semicolons and a title": ("Séance 1, matin;;;;\n;;;;\n" + EUROPEAN).encode("cp1252"),
    "tabs and decimal commas": EUROPEAN.replace(";", "\t").encode(),
    "quoted decimal commas": "".join(
        ",".join(f'"{cell}"' for cell in line.split(";")) + "\n" for line in EUROPEAN.split()
    ).encode(),
    "blank lines": PLAIN.replace("\n", "\n\n").encode(),
    "trailing separators": PLAIN.replace("\n", ",,\n").encode(),
    "padding": PLAIN.replace(",", " , ").encode(),
    "letter case": PLAIN.replace("time,C3,Cz,C4,marker", "TIME,c3,CZ,c4,Marker").encode(),
    "units in the header": PLAIN.replace(
        "time,C3,Cz,C4", "Time (s),C3 (µV),Cz [uV],C4_uV"
    ).encode(),
    "a row of units": PLAIN.replace("marker\n", "marker\ns,µV,µV,µV,\n").encode(),
    "commented header": ("# exported today\n# " + PLAIN + "# the end\n").encode(),
}


def read(tmp_path, rows, **options):
    return read_recording(write_rows(tmp_path / "a.csv", rows), ReadOptions(**options))


def assert_planted(recording, names=NAMES):
    assert (recording.channels, recording.sfreq, recording.breaks) == (tuple(names), SFREQ, ())
    np.testing.assert_allclose(recording.signal, microvolts(), atol=1e-4)


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_saving_reads_alike(tmp_path, form):
    (tmp_path / "a.csv").write_bytes(FORMS[form])
    recording = read_recording(tmp_path / "a.csv")
    assert_planted(recording)
    assert cues_of(recording) == CUES


@pytest.mark.parametrize(
    ("name", "stamp"),
    [
        ("timestamp", lambda t: round(1.6e12 + 1000 * t)),
        ("time_ms", lambda t: 1000 * t),
        ("TimeStamp", lambda t: f"2024-01-02 {'23:59:5' if t < 10 else '00:00:0'}{t % 10:.3f}"),
        ("timestamps", lambda t: 50 + np.ceil(t * 8 + 1e-6) / 8),  # Packets of 16 samples.
    ],
)
def test_the_rate_follows_from_any_clock(tmp_path, name, stamp):
    header, *rows = csv_rows()
    assert_planted(
        read(tmp_path, [[name, *header[1:]], *([stamp(float(r[0])), *r[1:]] for r in rows)])
    )


@pytest.mark.parametrize("jitter", [0, 0.01])
def test_a_gap_is_a_break_and_side_events_stay_on_their_samples(tmp_path, jitter):
    rows = csv_rows()
    late = np.random.default_rng(0).uniform(-jitter, jitter, len(rows))
    rows = [rows[0], *([float(r[0]) + d, *r[1:]] for r, d in zip(rows[1:], late, strict=False))]
    del rows[401:529]
    events = write_rows(tmp_path / "e.csv", [["onset", "label"], *CUES])
    for recording in (read(tmp_path, rows), read(tmp_path, rows, event_table=events)):
        assert (recording.sfreq, recording.breaks) == (SFREQ, (400,))
        assert [onset for onset, _ in cues_of(recording)] == [2, 4, 7, 10]
        assert "1 gap(s)" in recording.notes[0]


def test_the_rate_is_asked_for_and_checked(tmp_path):
    with pytest.raises(EegdlError, match=r"no sampling rate.*data\.sfreq"):
        read(tmp_path, csv_rows(clock=False))
    assert_planted(read(tmp_path, csv_rows(clock=False), sfreq=128))
    assert_planted(read(tmp_path, [["# Sampling rate: 128 Hz"], *csv_rows(clock=False)]))
    with pytest.raises(EegdlError, match=r"runs at 128 Hz, but data\.sfreq=250"):
        read(tmp_path, csv_rows(), sfreq=250)


def test_without_a_header_the_clock_and_markers_stay_out_of_the_eeg(tmp_path):
    rows = [[*row[:4], {"left": 1, "right": 2}.get(row[4], 0)] for row in csv_rows()[1:]]
    recording = read(tmp_path, rows, channel_names=["c3", "cz", "t3"])
    assert_planted(recording, ["C3", "Cz", "T7"])
    assert [name for _, name in cues_of(recording)] == ["1", "2", "1", "2"]
    with pytest.raises(EegdlError, match=r"2 names, but .* has 3 EEG channels"):
        read(tmp_path, rows, channel_names=["C3", "C4"])


def test_numpy_savetxt_output(tmp_path):
    codes = np.zeros(1920)
    codes[[256, 640]] = [1, 12]
    columns = np.column_stack([np.arange(1920) / SFREQ, *microvolts(), codes])
    np.savetxt(tmp_path / "a.txt", columns, header="t C3 Cz C4 stim")
    recording = read_recording(tmp_path / "a.txt")
    assert_planted(recording)
    assert cues_of(recording) == [(2, "1"), (5, "12")]


def test_given_names_rename_but_never_reorder(tmp_path):
    assert_planted(read(tmp_path, csv_rows(), channel_names=["C4", "Cz", "C3"]))
    assert_planted(read(tmp_path, csv_rows(), channel_names={"cz": "Pz"}), ["C3", "Pz", "C4"])


def test_held_labels_mark_each_stretch_or_trial(tmp_path):
    rows = [[*row[:4], i // 640 % 2, i // 320] for i, row in enumerate(csv_rows()[1:])]
    recording = read(
        tmp_path, [["time", *NAMES, "eyeState", "block"], *rows], markers_from="eyestate"
    )
    assert cues_of(recording) == [(0, "0"), (5, "1"), (10, "0")]
    recording = read(tmp_path, [["time", *NAMES, "label", "trial"], *rows])
    assert [name for _, name in cues_of(recording)] == list("001100")


def test_emotiv_export(tmp_path):
    title = ["title:s1", " start timestamp:1.6e9", " sampling rate:eeg_128;mot_64", " samples:1920"]
    header = ["Timestamp", "EEG.Counter", *(f"EEG.{name}" for name in NAMES), "EEG.RawCq"]
    header += ["MarkerIndex", "MarkerValueInt", "EEG.MarkerHardware", "CQ.C3", "POW.C3.Alpha"]
    rows = [
        [
            1.6e9 + i / SFREQ,
            i % 128,
            *row[1:4],
            500,
            i if row[4] else "",
            7 if row[4] else "",
            0,
            4,
            "",
        ]
        for i, row in enumerate(csv_rows()[1:])
    ]
    recording = read(tmp_path, [title, header, *rows])
    assert_planted(recording)
    assert cues_of(recording) == [(onset, "7") for onset, _ in CUES]


def test_mind_monitor_export_has_events_on_rows_of_their_own(tmp_path):
    rows = [["TimeStamp", "Alpha_C3", *(f"RAW_{name}" for name in NAMES), "AUX_RIGHT", "Elements"]]
    for time, *values, marker in csv_rows()[1:]:
        stamp = f"2024-01-02 10:00:{float(time):06.3f}"
        rows += [[stamp, *[""] * 5, marker]] if marker else []
        rows.append([stamp, 0.5, *values, 800])
    recording = read(tmp_path, rows)
    assert_planted(recording)
    assert cues_of(recording) == CUES


def test_empty_cells_are_missing_samples_and_a_cut_line_is_dropped(tmp_path):
    rows = csv_rows(clock=False)
    rows[11:21] = [["", "", "", ""]] * 10
    rows[31][0] = "NaN"
    path = write_rows(tmp_path / "a.csv", rows)
    path.write_text(path.read_text() + "1.5,2")
    recording = read_recording(path, ReadOptions(sfreq=SFREQ))
    assert recording.segments().tolist() == [[0, 10], [20, 30], [31, 1920]]
    assert cues_of(recording) == CUES
    assert "incomplete" in recording.notes[0]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["3.9", "1", "oops", "2", ""], "line 501, column Cz: 'oops' is not a number"),
        (["3.9", "1", "2", "3", "", "4"], "line 501 has 6 cells"),
        (["3.9", *"123456789"], "line 501 has 10 cells"),
        (["#DIV/0!", "1", "2", "3", ""], "line 501, column time: '#DIV/0!'"),
        (["3.9", "1"], "line 501 has 2 cells"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, message):
    rows = csv_rows()
    rows[500] = row
    with pytest.raises(EegdlError, match=message):
        read(tmp_path, rows)


@pytest.mark.parametrize(
    "table",
    [
        [["onset", "duration", "trial_type"], *([t, "n/a", name] for t, name in CUES)],
        [["Onset (ms)", "Marker"], *([t * 1000, name] for t, name in CUES)],
        [["sample", "anything"], *([int(t * SFREQ), name] for t, name in CUES)],
        [["timestamp", "trial_type", "value"], *([t, "n/a", name] for t, name in CUES)],
    ],
)
def test_event_tables_replace_the_markers(tmp_path, table):
    rows = [
        row if i == 0 else [*row[:4], "other" if i == 9 else ""] for i, row in enumerate(csv_rows())
    ]
    assert cues_of(read(tmp_path, rows, event_table=write_rows(tmp_path / "e.csv", table))) == CUES


def test_onsets_in_the_wrong_unit_are_refused(tmp_path):
    table = write_rows(tmp_path / "e.csv", [["onset", "label"], [2000, "a"], [5000, "b"]])
    with pytest.raises(EegdlError, match="onset_ms"):
        read(tmp_path, csv_rows(), event_table=table)


def test_both_openbci_generations_give_the_numbers_in_the_file(real_data):
    paths = sorted((real_data / "formats").glob("OpenBCI*.txt"))
    early, late = map(read_recording, paths)
    stored = np.loadtxt(paths[0], comments="%", delimiter=",", usecols=range(1, 9)).T
    assert (early.channels, early.sfreq) == (late.channels, 250)
    np.testing.assert_array_equal(early.signal, stored.astype(np.float32))
    np.testing.assert_array_equal(late.signal, early.signal)


@pytest.mark.parametrize("column", ["Subject ID", "participant", "patient_id", "subj", "Sub"])
def test_a_table_of_several_people_is_not_read_as_one(tmp_path, column):
    header, *rows = csv_rows()
    people = [[*row, f"v{index // 640}"] for index, row in enumerate(rows)]
    with pytest.raises(EegdlError, match=f"hold 3 subjects in its column {column}"):
        read_recording(write_rows(tmp_path / "a.csv", [[*header, column], *people]))


def test_a_submental_channel_names_no_subjects(tmp_path):
    rows = [[*NAMES, "SUB"], *microvolts(channels=4).T]
    recording = read_recording(write_rows(tmp_path / "a.csv", rows), ReadOptions(sfreq=SFREQ))
    assert recording.channels == tuple(NAMES)


def read_with_column(tmp_path, name, cell, channels=NAMES, **options):
    rows = [[*sample, cell(row)] for row, sample in enumerate(microvolts().T)]
    path = write_rows(tmp_path / "a.csv", [[*channels, name], *rows])
    return read_recording(path, ReadOptions(sfreq=SFREQ, **options))


@pytest.mark.parametrize("name", ["ID", "user_id", "Patient"])
def test_a_persons_number_is_no_channel(tmp_path, name):
    words = ("left", "middle", "right")
    assert read_with_column(tmp_path, name, lambda row: 7, words).channels == words


@pytest.mark.parametrize("cell", [lambda row: row // 640 + 1, lambda row: f"v{row // 640}p"])
def test_a_column_that_may_name_people_is_asked_about(tmp_path, cell):
    with pytest.raises(EegdlError, match="3 subjects in its column ID"):
        read_with_column(tmp_path, "ID", cell)
    unused = read_with_column(tmp_path, "ID", cell, channel_types={"ID": "other"})
    marked = read_with_column(tmp_path, "ID", cell, markers_from="ID")
    assert (cues_of(unused), [onset for onset, _ in cues_of(marked)]) == ([], [0, 5, 10])
    assert "subject" not in " ".join((*unused.notes, *marked.notes))


@pytest.mark.parametrize("cell", [int, lambda row: row % 8, lambda row: 3 * (row % 640 == 9)])
def test_an_id_of_rows_or_events_is_not_taken_for_people(tmp_path, cell):
    recording = read_with_column(tmp_path, "ID", cell)
    assert recording.channels == tuple(NAMES)
    assert "subject" not in " ".join(recording.notes)


@pytest.mark.parametrize(
    "header",
    [
        "time,C3[5],Cz [18],C4(6),marker",
        "'time', 'C3', 'Cz', 'C4', 'marker'",
        "time,Ch1 (C3),Ch2 (Cz),[C4],marker[left,right]",
    ],
)
def test_names_may_be_quoted_or_bracketed(tmp_path, header):
    (tmp_path / "a.csv").write_text(PLAIN.replace("time,C3,Cz,C4,marker", header))
    recording = read_recording(tmp_path / "a.csv")
    assert_planted(recording)
    assert cues_of(recording) == CUES


@pytest.mark.parametrize("cell", ["Nan", "None", "?", "-nan(ind)", "<NA>"])
def test_any_spelling_of_nan_is_a_missing_sample(tmp_path, cell):
    rows = csv_rows(clock=False)
    rows[11][:3] = [cell] * 3
    assert read(tmp_path, rows, sfreq=128).segments().tolist() == [[0, 10], [11, 1920]]


def test_arff(tmp_path):
    head = "% made today\n@RELATION eeg\n@attribute C3 NUMERIC\n@ATTRIBUTE 'Cz' real\n"
    head += "@attribute\tC4 numeric\n@attribute class{'eyes open','shut, asleep'}\n\n@DATA\n"
    states = ["'eyes open'"] * 640 + ["'shut, asleep'"] * 1280
    rows = [[*sample, state] for sample, state in zip(microvolts().T, states, strict=True)]
    path = write_rows(tmp_path / "a.arff", [[head], *rows])
    recording = read_recording(path, ReadOptions(sfreq=SFREQ))
    assert_planted(recording)
    assert cues_of(recording) == [(0, "eyes open"), (5, "shut, asleep")]


def arriving_in_bursts(first_column, rate=128):
    """Rows whose times are those of 120 samples arriving at once, late by varying amounts."""
    step = np.arange(1920)
    late = np.repeat(np.random.default_rng(0).uniform(0, 0.2, 16), 120)
    times = 1.7e9 + step // 120 * 120 / rate + step % 120 * 2e-4 + late
    columns = np.column_stack([step % 256, *microvolts(), times])
    return [[first_column, *NAMES, "timestamp"], *columns.tolist()]


def test_an_unbroken_counter_outranks_arrival_times(tmp_path):
    rows = [["# Sample Rate = 128 Hz"], *arriving_in_bursts("Sample Index")]
    assert_planted(read(tmp_path, rows))
    del rows[502:560]
    assert read(tmp_path, rows).breaks == (500,)


def test_a_spreadsheets_row_numbers_hide_no_gap(tmp_path):
    header, *rows = csv_rows()
    del rows[400:528]
    numbered = [["", *header], *([number, *row] for number, row in enumerate(rows))]
    assert read(tmp_path, numbered).breaks == (400,)


def test_a_date_in_milliseconds_is_not_taken_for_a_faster_clock(tmp_path):
    header, *rows = csv_rows()
    with pytest.raises(EegdlError, match="4 rows per second"):
        read(tmp_path, [header, *([1.7e12 + 250 * i, *row[1:]] for i, row in enumerate(rows))])


def test_uneven_times_that_give_an_odd_rate_are_asked_about(tmp_path):
    rows = [row[1:] for row in arriving_in_bursts("", rate=120)]
    assert_planted(*read_answering(write_rows(tmp_path / "a.csv", rows)))
