"""Fitting one fold of a run."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegdl.data.splits import check_disjoint, inner_groups
from eegdl.errors import EegdlError
from eegdl.models.decoder import Decoder, new_classifier, require_trust
from eegdl.models.networks import NetworkClassifier, derive_seed
from eegdl.models.signature import Signature
from eegdl.notices import notice
from eegdl.storage import atomic, write_csv, write_json
from eegdl.training.folder import FORMAT_VERSION, RunFolder
from eegdl.training.locks import hold
from eegdl.training.resources import accelerator, limited
from eegdl.training.warm_start import provenance, warm_start

Report = Callable[[float], None]


def fit_fold(
    run: RunFolder, number: int | None, trust: bool = False, report: Report | None = None
) -> None:
    """Fit a fold unless it is finished, going on from its checkpoint if it has one."""
    run.fold(number)
    if run.is_finished(number):
        return
    require_trust(run.config, run.path, trust)
    with hold(run.path, f"fit-{run.fold_dir(number).name}"):
        if run.is_finished(number):
            return
        for leftover in run.fold_dir(number).glob(".*.partial*"):
            leftover.unlink()
        if run.config.train.devices > 1:
            from eegdl.training.distributed import fit_distributed

            fit_distributed(run, number, report)
        else:
            fit_here(run, number, report)


def fit_here(
    run: RunFolder,
    number: int | None,
    report: Report | None = None,
    hardware: Callable[[], dict[str, Any]] | None = None,
    writes: bool = True,
) -> None:
    """Fit a fold in this process. Of several that share a fit, one ``writes``, and scores alone."""
    config, trials, fold, folder = run.config, run.trials(), run.fold(number), run.fold_dir(number)
    check_disjoint(trials, fold, config.split)
    seed = derive_seed(config.seed) if number is None else derive_seed(config.seed, number)
    signature, learnt = Signature.of(trials), np.concatenate([fold.train, fold.validation])
    seen = provenance(config, trials, learnt)
    classifier: Any = new_classifier(config, signature, seed)
    with limited(config.train.threads):
        if isinstance(classifier, NetworkClassifier):
            from eegdl.training.network import train_network

            if config.train.init:
                for kind, names in warm_start(classifier, trials, fold).items():
                    seen[kind] = list(dict.fromkeys([*seen.get(kind, ()), *names]))
            checkpoint = folder / "checkpoint.pt"
            progress = train_network(classifier, trials, fold, seed, checkpoint, report, hardware)
            if not writes:
                return
            write_csv(folder / "curves.csv", pd.DataFrame(progress.curves))
            seconds, details = progress.seconds, {}
            classifier.to(accelerator(config.train))
        else:
            began, groups = (
                time.perf_counter(),
                inner_groups(trials.table, fold.train, config.split),
            )
            details = classifier.fit_trials(trials, fold.train, groups, seed)
            seconds = time.perf_counter() - began
        _write_scores(run, number, classifier)
    alignment = None
    if trials.alignment is not None:
        alignment = trials.alignment[np.unique(trials.sittings[fold.train])].mean(axis=0)
    Decoder(config, signature, classifier.cpu(), alignment, seen).save(folder / "model.pt")
    record = {"seconds": seconds, "n_parameters": classifier.n_parameters, "details": details}
    write_json(folder / "fit.json", {"format_version": FORMAT_VERSION, **record})
    (folder / "checkpoint.pt").unlink(missing_ok=True)


def _write_scores(run: RunFolder, number: int | None, classifier: Any) -> None:
    fold = run.fold(number)
    sides = {"test": fold.test, "validation": fold.validation}
    scores = {
        side: classifier.score_trials(run.trials(), index)
        for side, index in sides.items()
        if len(index)
    }
    if not all(np.isfinite(values).all() for values in scores.values()):
        raise EegdlError(
            f"Model {run.config.model.name} gives NaN for some held-out trials: training diverged, "
            "or their amplitude is extreme. Lower train.lr, or set data.normalize or data.reject."
        )
    with atomic(run.fold_dir(number) / "scores.npz") as temporary:
        np.savez(temporary, **scores)


def load_decoder(source: str | Path, fold: int | None = None, trust: bool = False) -> Decoder:
    """Open a ``model.pt``, a run's fold, or its model of all subjects, fitted now if need be."""
    path = Path(source).expanduser()
    if not path.is_dir():
        if fold is not None and path.exists():
            raise EegdlError(f"{path} holds one model. Leave --fold out, or name a run folder.")
        return Decoder.load(path, trust)
    run = RunFolder.open(path)
    if fold is None and not run.is_finished(None):
        from eegdl.training.progress import FoldProgress

        require_trust(run.config, path, trust)
        run.trials()
        notice(f"Fitting {run.config.model.name} on all subjects; {path} keeps it for next time.")
        with FoldProgress(run.config.model.name, [None]) as progress:
            fit_fold(run, None, trust, lambda share: progress.advance(None, share))
    return run.decoder(fold, trust)
