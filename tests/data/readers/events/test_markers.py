import mne
import numpy as np
import pytest

from eegdl.data.readers import ReadOptions, from_mne, read_recording
from eegdl.data.readers.options import ReadingKeys
from eegdl.schema.questions import QuestionError
from support.own_files import NAMES, SFREQ, cues_of, make_raw, microvolts, write_rows, xdf_bytes

STAMPS = 100 + np.arange(1920) / SFREQ
EEG = ("amp", "EEG", SFREQ, "", STAMPS, microvolts().T)


def with_line(*runs, cues=()):
    """A recording whose stimulus channel has each (start, stop, bits) switched on."""
    line = np.zeros(1920, int)
    for start, stop, bits in runs:
        line[start:stop] |= bits
    signal = np.vstack([microvolts(), line * 1e6])
    return make_raw(signal, [*NAMES, "Status"], ["eeg"] * 3 + ["stim"], cues=cues)


def from_xdf(tmp_path, *streams, **options):
    (tmp_path / "a.xdf").write_bytes(xdf_bytes(EEG, *streams))
    return read_recording(tmp_path / "a.xdf", ReadOptions(**options))


def test_bits_that_rise_or_fall_a_sample_apart_are_one_code():
    raw = with_line((255, 270, 1), (256, 271, 2), (512, 513, 1), (640, 641, 1), (641, 642, 3))
    assert cues_of(from_mne(raw)) == [(2, "3"), (4, "1"), (5, "1"), (641 / SFREQ, "3")]


@pytest.mark.parametrize("button", [(260, 264, 256), (500, 600, 4096), (260, 264, 128)])
def test_a_button_over_a_code_asks_for_the_mask(button):
    raw = with_line((128, 140, 1), (256, 280, 1), (512, 530, 1), button)
    with pytest.raises(QuestionError, match=r"data\.marker_mask") as asked:
        from_mne(raw)
    options = ReadingKeys(
        marker_mask=hex(asked.value.questions[0].answers[0].settings["marker_mask"])
    ).for_reading()
    assert cues_of(from_mne(raw, options=options)) == [(1, "1"), (2, "1"), (4, "1")]


def test_an_event_in_annotations_and_on_a_line_counts_once():
    raw = with_line((257, 270, 1), (641, 650, 1), cues=[(2, "1"), (5, "1")])
    assert cues_of(from_mne(raw)) == [(2, "1"), (5, "1")]


def test_streams_that_share_a_name_are_kept_apart(tmp_path):
    cues = ("cues", "Markers", 0, "", [102, 105], ["1", "2"])
    keys = ("keys", "Markers", 0, "", [103], ["1"])
    gaze = ("gaze", "Gaze", SFREQ, "", STAMPS, microvolts(1).T)
    recording = from_xdf(tmp_path, cues, keys, gaze)
    assert cues_of(recording) == [(2, "cues/1"), (3, "keys/1"), (5, "cues/2")]
    assert [item["what"] for item in recording.ignored] == ["stream gaze"]
    assert cues_of(from_xdf(tmp_path, cues, markers=["cues/1"]))[0] == (2, "cues/1")
    with pytest.raises(QuestionError, match="each of cues, keys"):
        from_xdf(tmp_path, cues, keys, markers=["1", "2"])


def test_a_stream_is_held_only_if_it_keeps_the_rate_that_it_states(tmp_path):
    sparse = ("cues", "Markers", 100, "", [102, 105, 108], np.ones((3, 1)))
    line = np.zeros((15_000, 1))
    line[2000:2300] = line[5000] = line[8000:8002] = 1
    dense = ("cues", "Markers", 1000, "", 100 + np.arange(15_000) / 1000, line)
    for stream in (sparse, dense):
        assert cues_of(from_xdf(tmp_path, stream)) == [(2, "1"), (5, "1"), (8, "1")]


def test_times_in_a_marker_stream_are_no_markers(tmp_path):
    rows = np.array([[2.1, 7, 2.2], [5.1, 8, 5.2], [8.1, 7, 8.2], [9.1, 8, 9.2]])
    recording = from_xdf(tmp_path, ("cues", "Markers", 0, "", [102, 105, 108, 109], rows))
    assert [name for _, name in cues_of(recording)] == list("7878")


def test_openvibe_joins_codes_and_dates(tmp_path):
    rows = [[i / SFREQ, i // 32, *x, "", "", ""] for i, x in enumerate(microvolts().T.tolist())]
    rows[256][5:], rows[257][5:] = ["769:786", "2.0:2.5", "1.25:0"], ["769", "5.0", "0"]
    header = ["Time:128Hz", "Epoch", *NAMES, "Event Id", "Event Date", "Event Duration"]
    recording = read_recording(write_rows(tmp_path / "a.csv", [header, *rows]))
    assert cues_of(recording) == [(2, "769"), (2.5, "786"), (5, "769")]
    assert recording.events[0].duration == 1.25


def test_a_held_column_of_zero_and_one_has_two_classes(tmp_path):
    rows = [[*x, i // 640 % 2] for i, x in enumerate(microvolts().T.tolist())]
    path = write_rows(tmp_path / "a.csv", [[*NAMES, "eyeDetection"], *rows])
    for chosen in (None, "eyeDetection"):
        recording = read_recording(path, ReadOptions(sfreq=SFREQ, markers_from=chosen))
        assert [(e.onset, e.name, e.duration) for e in recording.events] == [
            (0, "0", 5),
            (5, "1", 5),
            (10, "0", 5),
        ]


@pytest.mark.parametrize(
    ("names", "duration", "asked", "is_class"),
    [
        (["good_outcome", "bad_outcome"], 1, [], True),
        (["win", "bad_luck"], 0, [], True),
        (["win", "BADMINTON"], 1, [], True),
        (["win", "bad_luck"], 1, ["bad_luck"], True),
        (["win", "bad_luck"], 1, [], False),
        (["win", "bad_blink"], 0, [], False),
    ],
)
def test_a_class_may_begin_with_bad(names, duration, asked, is_class):
    raw = make_raw().set_annotations(mne.Annotations([2, 5], duration, names))
    recording = from_mne(raw, options=ReadOptions(markers=asked))
    assert (len(recording.events), len(recording.bad)) == ((2, 0) if is_class else (1, 1))


def test_a_column_of_a_few_words_gives_the_markers_where_nothing_else_does(tmp_path):
    rows = [[*x, "anna", ["rest", "sums"][i // 960]] for i, x in enumerate(microvolts().T.tolist())]
    path = write_rows(tmp_path / "a.csv", [[*NAMES, "who", "task"], *rows])
    assert cues_of(read_recording(path, ReadOptions(sfreq=SFREQ))) == [(0, "rest"), (7.5, "sums")]
