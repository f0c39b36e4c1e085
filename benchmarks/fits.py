"""What eegdl adds to a fit, how a fit grows with the data, and how soon a model answers."""

import multiprocessing
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
import psutil
import torch
from setting import Row, Setting, seconds

import eegdl
from eegdl.configuration import resolve
from eegdl.data.trials.loading import load_trials, stored
from eegdl.models.networks.cnn1d import CNN1D
from eegdl.runs.folder import RunFolder
from eegdl.schema import Config
from eegdl.training.resources import limit_threads
from eegdl.training.runners.dispatch import fit_fold


def new_run(setting: Setting, config: Config) -> RunFolder:
    return RunFolder.start(setting.folder(), config, load_trials(config.data))


def in_new_process(function: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def bare_loop(run: RunFolder) -> torch.Tensor:
    """Train the first fold from tensors in memory, and score its test trials."""
    trials, fold, train = run.trials(), run.fold(0), run.config.train
    x, y = torch.from_numpy(trials.signal[fold.train]), torch.from_numpy(trials.labels[fold.train])
    with limit_threads(train.threads):
        network = CNN1D(*x.shape[1:], len(trials.classes))
        optimizer = torch.optim.Adam(network.parameters(), train.lr, fused=True)
        for _ in range(train.epochs):
            for batch in torch.randperm(len(x)).split(train.batch_size):
                optimizer.zero_grad()
                logits = network(x.index_select(0, batch))
                torch.nn.functional.cross_entropy(logits, y[batch]).backward()
                optimizer.step()
        with torch.no_grad():
            return network.eval()(torch.from_numpy(trials.signal[fold.test]))


def against_bare_loop(setting: Setting) -> Iterator[Row]:
    """eegdl's side includes its metrics, checkpoints and files; neither side includes imports."""
    warm_up = new_run(setting, setting.config("cnn1d", "train.epochs=1"))
    fit_fold(warm_up, 0)
    bare_loop(warm_up)
    runs = [new_run(setting, setting.config("cnn1d")) for _ in range(3)]
    turns = [(seconds(partial(bare_loop, run)), seconds(partial(fit_fold, run, 0))) for run in runs]
    bare, ours = map(statistics.mean, zip(*turns, strict=True))
    measured = f"bare loop {bare:.1f} s, eegdl {ours:.1f} s"
    yield Row("One cnn1d fold", measured, ours / bare, "x the time", most=1.15)


def time_loading(config: Config) -> float:
    return seconds(lambda: stored(load_trials(config.data)).signal.max())


def cache(setting: Setting) -> Iterator[Row]:
    """A new process checks the files' checksums, opens the cache and reads every sample."""
    config = setting.config("cnn1d")
    count = len(load_trials(config.data))
    taken = in_new_process(time_loading, config)
    yield Row("Loading from the cache", f"{count} trials", taken, " s", most=0.5)


def watch_fit(run: Path, trials: Path) -> tuple[float, float]:
    """Fit as a worker does. Return seconds an epoch, and the most private memory in MB."""
    ends, sizes = [], []

    def report(_: float) -> None:
        memory = psutil.Process().memory_info()
        sizes.append((memory.rss - getattr(memory, "shared", 0)) / 1e6)  # Less the mapped files.
        ends.append(time.perf_counter())

    fit_fold(RunFolder.open(run, trials), 0, report=report)
    return float(np.mean(np.diff(ends))), max(sizes)


def scale(setting: Setting) -> Iterator[Row]:
    """Ten times the simulated subjects. The sides take turns of equal work, against drift."""
    few, many = (2, 20) if setting.smoke else (20, 200)

    def side(subjects: int, epochs: int) -> tuple[float, float, float]:
        size = [f"data.subjects=1-{subjects}", f"split.folds={min(few, 10)}"]
        run = new_run(setting, resolve("demo", *size, f"train.epochs={epochs}"))
        taken, private = in_new_process(watch_fit, run.path, run.trials().folder)
        return taken, private, run.trials().signal.nbytes / 1e6

    turns = [(side(few, 31), side(many, 4)) for _ in range(1 if setting.smoke else 3)]
    (short, little, small), (long, much, large) = np.mean(turns, axis=0)
    work = f"{many} subjects against {few}"
    measured = f"{long:.2f} s against {short:.3f} s"
    yield Row(f"{work}, time an epoch", measured, long / short, "x", most=11)
    measured = (
        f"{much:.0f} MB against {little:.0f} MB, for trials of {large:.0f} and {small:.0f} MB"
    )
    yield Row(f"{work}, a worker's private memory", measured, much / little, "x", most=1.05)


def latency(setting: Setting) -> Iterator[Row]:
    """One window of raw microvolts through the exported file, preprocessing included."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    for model in ("cnn1d", "eegnet"):
        run = new_run(setting, setting.config(model, "train.epochs=1"))
        fit_fold(run, 0)
        eegdl.export(run.path, out=run.path / "model.onnx", fold=0)
        session = onnxruntime.InferenceSession(run.path / "model.onnx", options)
        window = np.array(run.raw_trials().signal[:1])
        taken = seconds(partial(session.run, None, {"eeg": window}), 1000)
        yield Row(f"{model} as ONNX, one thread", "one window", taken * 1e3, " ms", most=1)
