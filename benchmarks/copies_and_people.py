"""How the search for copies and the control ``same_person`` fare on real studies.

    python benchmarks/copies_and_people.py DATA_FOLDER [STUDY ...]

DATA_FOLDER is laid out like EEGDL_TEST_DATA. ``physionet-100`` has runs 4, 8 and 12 of S001-S100.
"""

import sys
import time
from pathlib import Path

import numpy as np

from eegdl.analysis.likeness import likeness
from eegdl.auditing.controls.same_person import similar_pairs
from eegdl.configuration import resolve
from eegdl.data.copies.search import CopySearch
from eegdl.data.trials import Trials
from eegdl.data.trials.loading import load_raw

STUDIES = {
    "physionet": ["physionet-csp_lda", "data.subjects=1-20"],
    "physionet-100": ["physionet-csp_lda", "data.subjects=1-87,90,91,93-99"],
    "openbci-bids": ["openbci-mdm", "data.subjects=2-5"],
    "ssvep-exo": [
        "files",
        "data.pattern=subject{subject}/*_raw.fif",
        "data.events={rest: 1, 13Hz: 2, 21Hz: 3, 17Hz: 4}",
        "data.window=[2,5]",
        "data.unit=mV",
    ],
    "gameemo": ["files", "data.pattern=S{subject}G{label}AllRawChannels.csv", "data.sfreq=128"],
    "adhd": ["files", "data.pattern={label}/{subject}.mat", "data.sfreq=128", "data.unit=0.1"],
    "muse-p300": [
        "files",
        "data.pattern=subject{subject}/session{session}/*.csv",
        "data.events={1: 1, 2: 2}",
        "data.window=[0,0.8]",
    ],
}


def copies(raw: Trials) -> str:
    start, search = time.process_time(), CopySearch(raw)
    found = search.confirmed(np.ones(len(search.pairs), dtype=bool), most=len(search.pairs))
    return (
        f"{len(found)} copies among {len(search.pairs)} proposed pairs of {len(raw)} trials, "
        f"{time.process_time() - start:.2f} CPU s"
    )


def people(raw: Trials, seconds: float | None) -> str:
    """Judge the subjects as they are, each run as a person, and each single run as one more."""
    start, recordings = time.process_time(), raw.recordings()
    found = likeness([own.cropped(0, seconds) if seconds else own for own in recordings])
    if found is None:
        return "too short"
    cost = time.process_time() - start
    subjects = np.array([own.subject for own in recordings], dtype=object)[found.numbers]
    is_same, numbers = subjects[:, None] == subjects, np.arange(len(subjects))
    pairs = similar_pairs(found, subjects)
    line = (
        f"{'not judged' if pairs is None else len(pairs)} false pairs, least ratio "
        f"{found.ratios[~is_same].min():.2f}, {cost:.2f} CPU s"
    )
    if not len(runs := np.flatnonzero(is_same.sum(axis=1) > 1)):
        return line
    as_people = similar_pairs(found, numbers.astype(str)) or []
    named = {name for pair in as_people for name in pair["subjects"]}
    doubled = sum(bool(similar_pairs(found, np.where(numbers == n, "", subjects))) for n in runs)
    return f"{line}; runs as people: {len(named)} of {len(runs)} named; one run alone: {doubled}"


def main(folder: str, *names: str) -> None:
    for name in names or STUDIES:
        data = resolve(*STUDIES[name], {"data": {"path": str(Path(folder) / name)}}).data
        raw = load_raw(data.replace(channels=None))
        print(f"{name}, {len(raw.channels)} channels: {copies(raw)}")
        for seconds in (None, 40):
            print(f"  {f'first {seconds} s' if seconds else 'whole'}: {people(raw, seconds)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
