"""Events keep to the clock in a recording that has lost the seconds from 10 to 20."""

import edfio
import mne
import numpy as np
import pytest

from eegdl.data.readers import ReadOptions, read_recording
from support.own_files import NAMES, SFREQ, microvolts, write_rows, xdf_bytes

TIMES = np.delete(np.arange(50 * SFREQ) / SFREQ, np.s_[10 * int(SFREQ) : 20 * int(SFREQ)])
BLOCKS = [(1, 4, "before"), (6, 8, "into"), (8, 22, "across"), (35, 10, "after")]


def write_csv(path, header=("time", *NAMES), cells=lambda time: []):
    rows = [[t, *x, *cells(t)] for t, x in zip(TIMES, microvolts(seconds=40).T, strict=True)]
    return write_rows(path, [header, *rows])


def write_edf(path, blocks):
    """Write EDF+D. Its records from the eleventh on, and their annotations, start 10 s later."""
    signals = [
        edfio.EdfSignal(row, SFREQ, label=name, physical_dimension="uV")
        for row, name in zip(microvolts(seconds=40), NAMES, strict=True)
    ]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(*block) for block in blocks]).write(path)
    data = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in reversed(range(10, 40)):
        data = data.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 10))
    path.write_bytes(data)
    return path


def from_table(folder, blocks):
    table = write_rows(folder / "e.csv", [["onset", "duration", "label"], *blocks])
    return write_csv(folder / "a.csv"), table


def from_timestamps(folder, blocks):
    rows = [[onset, onset + seconds, name] for onset, seconds, name in blocks]
    table = write_rows(folder / "e.csv", [["timestamp", "end", "label"], *rows])
    return write_csv(folder / "a.csv"), table


def from_openvibe(folder, blocks):
    cells = {
        TIMES[row]: [name, onset, seconds] for row, (onset, seconds, name) in enumerate(blocks)
    }
    header = ["Time:128Hz", *NAMES, "Event Id", "Event Date", "Event Duration"]
    return write_csv(folder / "a.csv", header, lambda time: cells.get(time, [""] * 3)), None


def from_annotations(folder, blocks):
    return write_edf(folder / "a.edf", blocks), None


def from_hypnogram(folder, blocks):
    edfio.Edf([], annotations=[edfio.EdfAnnotation(*b) for b in blocks]).write(folder / "e.edf")
    return write_edf(folder / "a.edf", []), folder / "e.edf"


def from_dates(folder, blocks):
    rows = [[f"1985-01-01 00:00:{onset:02}", seconds, name] for onset, seconds, name in blocks]
    table = write_rows(folder / "e.csv", [["onset", "duration", "label"], *rows])
    return write_edf(folder / "a.edf", []), table


WRITERS = [from_table, from_timestamps, from_openvibe, from_annotations, from_hypnogram, from_dates]


@pytest.mark.parametrize("write", WRITERS)
def test_an_event_covers_the_samples_that_were_taken_while_it_lasted(tmp_path, write):
    path, table = write(tmp_path, BLOCKS)
    recording = read_recording(path, ReadOptions(event_table=table))
    assert [event.name for event in recording.events] == [name for _, _, name in BLOCKS]
    for event, (onset, seconds, _) in zip(recording.events, BLOCKS, strict=True):
        during = np.flatnonzero((onset <= TIMES) & (onset + seconds > TIMES))
        assert (event.onset * SFREQ, event.duration * SFREQ) == (during[0], len(during))


@pytest.mark.parametrize("name", ["e.csv", "e.txt", "e-annot.fif"])
def test_what_was_marked_in_mne_stays_on_its_samples(tmp_path, name):
    mne.Annotations([8, 25], [4, 5], ["across", "after"]).save(tmp_path / name, verbose="error")
    path = write_edf(tmp_path / "a.edf", [])
    events = read_recording(path, ReadOptions(event_table=tmp_path / name)).events
    assert [(event.onset, event.duration) for event in events] == [(8, 4), (25, 5)]


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize(("onset", "seconds"), [(15, 8), (12, 3), (11, 30), (52, 5)])
def test_bad_signal_that_begins_unrecorded_marks_its_own_samples(tmp_path, write, onset, seconds):
    blocks = [(1, 1, "a"), (3, 1, "a"), (14, 9, "unrecorded"), (onset, seconds, "BAD")]
    path, table = write(tmp_path, blocks)
    recording = read_recording(path, ReadOptions(event_table=table))
    starts = np.arange(len(TIMES)) / SFREQ
    marked = [any(span.touches(t, t + 1 / SFREQ) for span in recording.bad) for t in starts]
    np.testing.assert_array_equal(marked, (onset <= TIMES) & (onset + seconds > TIMES))
    assert [event.name for event in recording.events] == ["a", "a"]


@pytest.mark.parametrize(("onset", "seconds", "stop"), [(-2, 3, 1), (10, 12, 12)])
@pytest.mark.parametrize("write", [from_table, from_annotations])
def test_bad_signal_ends_by_the_clock(tmp_path, write, onset, seconds, stop):
    path, table = write(tmp_path, [(1, 1, "a"), (onset, seconds, "BAD")])
    (span,) = read_recording(path, ReadOptions(event_table=table)).bad
    assert (span.start, span.stop) == pytest.approx((max(onset, 0), stop), abs=1.1 / SFREQ)


@pytest.mark.parametrize(("column", "value"), [("duration_samples", 512), ("end", 1536)])
def test_samples_are_counted_across_a_gap(tmp_path, column, value):
    table = write_rows(tmp_path / "e.csv", [["sample", column, "label"], [1024, value, "a"]])
    (event,) = read_recording(write_csv(tmp_path / "a.csv"), ReadOptions(event_table=table)).events
    assert (event.onset, event.duration) == (8, 4)


def test_long_bursts_at_the_stated_rate_are_no_gaps_and_another_clock_is_named(tmp_path):
    signal = microvolts(seconds=60)
    step = np.arange(signal.shape[1])
    stamps = 500 + (step // 60 + 1) * 60 / 128 + step % 60 * 1e-5
    eeg = ("amp", "EEG", 128, "", stamps, signal.T)
    cues = ("cues", "Markers", 0, "", [510.0], ["left"])
    elsewhere = ("keys", "Markers", 0, "", [9500.0, 9501.0], ["up", "up"])
    (tmp_path / "a.xdf").write_bytes(xdf_bytes(eeg, cues, elsewhere))
    recording = read_recording(tmp_path / "a.xdf")
    assert (recording.breaks, len(recording.events)) == ((), 1)
    assert "2 markers of keys can be placed: the first is stamped +9,000 s" in recording.notes[0]
    assert "bursts of 0.5 s" in recording.notes[1]
