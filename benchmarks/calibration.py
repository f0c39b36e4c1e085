"""Score against minutes of calibration, on PhysioNet subjects left out of training.

    python benchmarks/calibration.py DATA_FOLDER [KEY=VALUE ...] [--out runs/calibration]

Each fold's model meets its test subjects as new people. Each of a person's three runs is scored in
turn, after `calibrate` or `finetune` on the start of the other two.
"""

import argparse
import io
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stderr
from dataclasses import replace
from pathlib import Path

import pandas as pd
from scipy import stats

import eegdl
from eegdl.data.recording import Recording
from eegdl.data.sources import physionet
from eegdl.runs.folder import RunFolder

UNLABELLED_MINUTES = (0.5, 1, 2, 4)
LABELLED_MINUTES = (2, 4)
NONE = ("none", 0)


def people(run: RunFolder) -> dict[str, list[Recording]]:
    """Return each subject's runs, with the cues named by their class."""
    found: dict[str, list[Recording]] = {}
    for entry in physionet.catalog(run.config.data).entries:
        for recording in entry.read():
            cues = [event for event in recording.events if event.name in entry.markers]
            events = tuple(replace(cue, name=entry.markers[cue.name]) for cue in cues)
            found.setdefault(recording.subject, []).append(replace(recording, events=events))
    return found


def first_minutes(recordings: list[Recording], minutes: float) -> list[Recording]:
    """Return the start of the recordings. A run lasts a little over two minutes."""
    if minutes >= 2:
        return recordings[: round(minutes / 2)]
    first = recordings[0]
    return [replace(first, signal=first.signal[:, : round(60 * minutes * first.sfreq)])]


def adapted_models(
    run: Path, fold: int, exported: Path, own: list[Recording]
) -> Iterator[tuple[tuple[str, float], Path]]:
    """Yield each method and its minutes, with the model that it gives."""
    yield NONE, exported
    calibrated, tuned = exported.with_name("me.onnx"), exported.with_name("me.pt")
    for minutes in UNLABELLED_MINUTES:
        eegdl.calibrate(exported, first_minutes(own, minutes), out=calibrated)
        yield ("calibrate", minutes), calibrated
    for minutes in LABELLED_MINUTES:
        eegdl.finetune(run, first_minutes(own, minutes), fold=fold, holdout=0, out=tuned)
        yield ("finetune", minutes), tuned


def measure(run: RunFolder, scratch: Path) -> pd.DataFrame:
    """Return the accuracy of each subject (rows) under each method (columns)."""
    recordings, exported = people(run), scratch / "model.onnx"
    rows = []
    for number, fold in enumerate(run.results()["folds"]):
        eegdl.export(run.path, exported, fold=number)
        for subject in map(str, fold["test_subjects"]):
            for test in recordings[subject]:
                own = [other for other in recordings[subject] if other is not test]
                models = adapted_models(run.path, number, exported, own)
                scores = {key: eegdl.predict(model, test)["accuracy"] for key, model in models}
                rows.append(pd.Series(scores, name=subject))
    return 100 * pd.DataFrame(rows).groupby(level=0).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description="Score against minutes of calibration.")
    parser.add_argument("data", help="the folder with the PhysioNet files")
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE")
    parser.add_argument("--out", default="runs/calibration")
    args = parser.parse_intermixed_args()
    settings = [f"data.path={args.data}", "data.subjects=1-20", "split.folds=5", *args.settings]
    eegdl.train("physionet-sensorimotor", *settings, out=args.out, jobs=1)
    with tempfile.TemporaryDirectory() as scratch, redirect_stderr(io.StringIO()):
        table = measure(RunFolder.open(args.out), Path(scratch))
    print("| Method | Minutes | Accuracy % | Gain over none (95 % interval over subjects) |")
    print("|---|---|---|---|")
    for method, minutes in table.columns:
        gain = table[method, minutes] - table[NONE]
        half = stats.t.ppf(0.975, len(gain) - 1) * gain.sem()
        shown = "" if method == "none" else f"{gain.mean():+.1f} ± {half:.1f}"
        print(f"| {method} | {minutes:g} | {table[method, minutes].mean():.1f} | {shown} |")


if __name__ == "__main__":
    main()
