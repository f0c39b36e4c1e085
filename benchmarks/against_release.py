"""Measure memory, cache and time against an earlier release, in the same run.

    python benchmarks/against_release.py CHECKOUT_OF_EARLIER_RELEASE [PART ...] [--data FOLDER]

It writes its own nights as EDF files, and removes them. The part `nights` needs 17 GB of disk
meanwhile. The parts `auto` and `eegnet` need the real recordings that the tests use.
"""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
from setting import Row

OWN_CHECKOUT = Path(__file__).parents[1]
CHANNELS = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
SFREQ, STAGE_SECONDS, ANNOTATION_SAMPLES = 256, 30, 30
RHYTHM_OF_STAGE = {"W": 10.0, "N1": 6.0, "N2": 13.0, "N3": 1.5, "R": 20.0}
POLL_SECONDS = 0.1


def edf_header(seconds: int) -> bytes:
    """Describe records of a second, in steps of 0.1 microvolts, and a channel of annotations."""
    count = len(CHANNELS) + 1
    fixed = [("0", 8), ("X X X X", 80), ("Startdate 01-JAN-2020 X X X", 80), ("01.01.20", 8)]
    fixed += [("22.00.00", 8), (256 * (count + 1), 8), ("EDF+C", 44), (seconds, 8), (1, 8)]
    widths = 16, 80, 8, 8, 8, 8, 8, 80, 8, 32
    signals = [(name, "", "uV", -3276.8, 3276.7, -32768, 32767, "", SFREQ, "") for name in CHANNELS]
    signals += [("EDF Annotations", "", "", -1, 1, -32768, 32767, "", ANNOTATION_SAMPLES, "")]
    fields = [(signal[i], width) for i, width in enumerate(widths) for signal in signals]
    return "".join(f"{v!s:<{width}}" for v, width in [*fixed, (count, 4), *fields]).encode()


def write_night(path: Path, hours: float, seed: int) -> None:
    """Write noise with a faint rhythm for each sleep stage, and the stages as annotations."""
    rng, stages = np.random.default_rng(seed), round(hours * 3600 / STAGE_SECONDS)
    seconds = np.arange(STAGE_SECONDS * SFREQ).reshape(STAGE_SECONDS, 1, SFREQ) / SFREQ
    with path.open("wb") as file:
        file.write(edf_header(stages * STAGE_SECONDS))
        for number, stage in enumerate(rng.choice(list(RHYTHM_OF_STAGE), stages)):
            signal = rng.integers(-400, 400, (STAGE_SECONDS, len(CHANNELS), SFREQ), np.int16)
            rhythm = np.sin(2 * np.pi * (RHYTHM_OF_STAGE[stage] * seconds + rng.random()))
            signal += (rng.uniform(0, 60) * rhythm).astype(np.int16)
            onset = number * STAGE_SECONDS
            for second, record in enumerate(signal, onset):
                text = f"+{second}\x14\x14\0"
                if second == onset:
                    text += f"+{onset}\x15{STAGE_SECONDS}\x14Sleep stage {stage}\x14\0"
                file.write(record.tobytes() + text.encode().ljust(2 * ANNOTATION_SAMPLES, b"\0"))


def bytes_in(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())


def private_bytes(process: psutil.Process) -> int:
    """Add up the resident memory of a process and its descendants, less their mapped files."""
    total = 0
    with suppress(psutil.Error):
        for member in (process, *process.children(recursive=True)):
            with suppress(psutil.Error):
                memory = member.memory_info()
                total += memory.rss - getattr(memory, "shared", 0)
    return total


@dataclass(frozen=True)
class Cost:
    """What one command took, from an empty cache."""

    seconds: float
    gigabytes: float
    """The peak of the private memory of all its processes."""
    cache: float
    """The size of the cache that it left, as a multiple of the files' size."""


@dataclass(frozen=True)
class Bench:
    """Writes studies into ``scratch``, and runs commands on them."""

    earlier: Path
    scratch: Path
    hours: float
    data: Path | None
    """The folder of real recordings that the tests use."""

    def study(self, nights: int, hours: float) -> Path:
        """Return a folder of so many nights. Smaller studies share their files with larger ones."""
        folder = self.scratch / f"{nights}-nights-of-{hours:g}-hours"
        if not folder.exists():
            folder.mkdir()
            for night in range(1, nights + 1):
                if not (file := self.scratch / f"{night}-{hours:g}.edf").exists():
                    write_night(file, hours, night)
                (folder / f"subject{night:02}.edf").hardlink_to(file)
        return folder

    def train(self, study: Path, folds: int, checkout: Path = OWN_CHECKOUT) -> Cost:
        events = ", ".join(f"{stage}: Sleep stage {stage}" for stage in RHYTHM_OF_STAGE)
        words = ["train", "files", f"data.path={study}", "data.pattern=subject{subject}.edf"]
        words += [f"data.events={{{events}}}", f"data.window=[0,{STAGE_SECONDS}]"]
        words += ["model.name=bandpower_lr", "split.scheme=subject_kfold", f"split.folds={folds}"]
        return self.run([*words, "--out", "run"], study, checkout)

    def run(self, words: list[str], study: Path, checkout: Path = OWN_CHECKOUT) -> Cost:
        """Run a checkout's ``eegdl`` in an empty folder, and watch its memory."""
        work = Path(tempfile.mkdtemp(dir=self.scratch))
        own = {"PYTHONPATH": str(checkout), "EEGDL_CACHE": str(work / "cache")}
        command, peak, began = [sys.executable, "-m", "eegdl", *words], 0, time.perf_counter()
        with (work / "log").open("w") as log:
            process = psutil.Popen(
                command, cwd=work, env=os.environ | own, stdout=log, stderr=subprocess.STDOUT
            )
            while process.poll() is None:
                peak = max(peak, private_bytes(process))
                time.sleep(POLL_SECONDS)
        taken = time.perf_counter() - began
        if process.returncode:
            sys.exit(f"eegdl {words[0]} failed in {checkout}:\n{(work / 'log').read_text()}")
        cost = Cost(taken, peak / 1e9, bytes_in(work / "cache") / bytes_in(study))
        shutil.rmtree(work)
        return cost


def train(bench: Bench) -> Iterator[Row]:
    study = bench.study(3, bench.hours)
    then, now = bench.train(study, 3, bench.earlier), bench.train(study, 3)
    work = f"`bandpower_lr` on three files of {bench.hours:g} h"
    yield Row(f"{work}, memory", f"earlier {then.gigabytes:.2f} GB", now.gigabytes, " GB", most=1.2)
    yield Row(f"{work}, cache", f"earlier {then.cache:.2f}x", now.cache, "x the files", most=2.5)
    measured = f"earlier {then.seconds:.1f} s, now {now.seconds:.1f} s"
    yield Row(f"{work}, time", measured, now.seconds / then.seconds, "x", most=0.5)


def inspect(bench: Bench) -> Iterator[Row]:
    study = bench.study(3, bench.hours)
    words = ["inspect", str(study)]
    then, now = bench.run(words, study, bench.earlier), bench.run(words, study)
    measured = f"earlier {then.gigabytes:.2f} GB in {then.seconds:.1f} s, now {now.seconds:.1f} s"
    yield Row("`inspect` on those files, memory", measured, now.gigabytes, " GB", most=1.2)


def day(bench: Bench) -> Iterator[Row]:
    """Two files, as one gives no split by subject."""
    short, long = (bench.train(bench.study(2, n * bench.hours), 2) for n in (1, 3))
    work = f"Files of {3 * bench.hours:g} h against {bench.hours:g} h, memory"
    measured = f"{long.gigabytes:.2f} against {short.gigabytes:.2f} GB"
    yield Row(work, measured, long.gigabytes / short.gigabytes, "x", most=1.1)


def nights(bench: Bench) -> Iterator[Row]:
    few, many = (bench.train(bench.study(count, bench.hours), 2) for count in (2, 20))
    measured = f"{many.seconds:.1f} against {few.seconds:.1f} s"
    yield Row("20 nights against 2, time", measured, many.seconds / few.seconds, "x", most=11)
    measured = f"{many.gigabytes:.2f} against {few.gigabytes:.2f} GB"
    ratio = many.gigabytes / few.gigabytes
    yield Row("20 nights against 2, memory", measured, ratio, "x", most=1.1)


def _both(bench: Bench, words: list[str], folder: str) -> tuple[str, float]:
    """Time one command on real recordings in both releases, and return the ratio with its words."""
    if bench.data is None:
        sys.exit("This part needs real recordings. Name their folder with --data.")
    study = bench.data / folder
    words = [*words, f"data.path={study}", "--out", "run"]
    then, now = bench.run(words, study, bench.earlier), bench.run(words, study)
    return f"earlier {then.seconds:.1f} s, now {now.seconds:.1f} s", now.seconds / then.seconds


def auto(bench: Bench) -> Iterator[Row]:
    """Both releases have the same candidates for a diagnosis."""
    words = ["train", "files", "model.name=auto", "data.pattern={label}/v{subject:d}*.mat"]
    words += ["data.sfreq=128", "data.unit=uV", "data.window=[0,8]", "data.paradigm=state"]
    words += ["split.scheme=subject_kfold", "split.folds=10"]
    yield Row("`auto` on the ADHD study, time", *_both(bench, words, "adhd"), "x", most=0.5)


def eegnet(bench: Bench) -> Iterator[Row]:
    words = ["train", "physionet-eegnet", "data.subjects=1-20", "train.accelerator=cpu"]
    yield Row("EEGNet cross-validation, time", *_both(bench, words, "physionet"), "x", most=1)


PARTS = {part.__name__: part for part in (train, inspect, day, nights, auto, eegnet)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("earlier", type=Path, help="a checkout of the release to compare with")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--hours", type=float, default=8, help="the length of a night")
    parser.add_argument("--scratch", type=Path, help="where to write; not a folder in memory")
    parser.add_argument("--data", type=Path, help="the tests' folder of real recordings")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(unknown)}")
    if not (arguments.earlier / "eegdl" / "__main__.py").exists():
        parser.error(f"{arguments.earlier} is no checkout of eegdl")
    for checkout in (arguments.earlier, OWN_CHECKOUT):  # As an installation would have.
        compileall.compile_dir(checkout / "eegdl", quiet=2)
    print("| Work | Measured | Result | Target | Met |\n|---|---|--:|---|---|")
    with tempfile.TemporaryDirectory(dir=arguments.scratch) as scratch:
        data = arguments.data and arguments.data.absolute()
        bench = Bench(arguments.earlier.absolute(), Path(scratch).absolute(), arguments.hours, data)
        for name in arguments.parts or PARTS:
            for row in PARTS[name](bench):
                print(row, flush=True)


if __name__ == "__main__":
    main()
