"""``eegdl train``: one run, or a grid of them with their comparison."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypedDict, cast, get_args

from eegdl.configuration.released import stable_form
from eegdl.configuration.settings import ConfigLike, Override
from eegdl.errors import EegdlError, listed
from eegdl.models.registry import is_network
from eegdl.notices import notice
from eegdl.own.names import local_names
from eegdl.own.trust import trust_run
from eegdl.runs.provenance import inputs_of
from eegdl.runs.stored_config import check_reusable, with_stored_candidates
from eegdl.schema import Config, TrainConfig
from eegdl.storage import digest
from eegdl.tracking.tracker import in_sweep
from eegdl.training.resources import default_jobs
from eegdl.training.runners.pool import InProcess, Pool, Runner
from eegdl.workflows.train_objects import TrainObjects

if TYPE_CHECKING:
    from lightning.pytorch.callbacks import Callback
    from lightning.pytorch.loggers import Logger

    from eegdl.evaluation.compare import Comparison
    from eegdl.runs.records import PendingRun, RunResults


class GridResults(TypedDict):
    """What ``train`` returns for a finished grid."""

    out: str
    runs: dict[str, RunResults]
    """By the name of each run's folder."""
    comparison: Comparison | None
    """None if the runs were not tested on the same trials."""


def train(
    config: ConfigLike,
    *overrides: Override,
    out: str | Path | None = None,
    jobs: int | None = None,
    wandb: Literal["online", "offline"] | None = None,
    scheduler: str | None = None,
    only_fold: int | None = None,
    data: Any = None,
    model: Any = None,
    loss: str | Callable[..., Any] | None = None,
    optimizer: str | Callable[..., Any] | None = None,
    callbacks: Callback | Sequence[Callback | Callable[[], Callback]] = (),
    logger: Logger | Sequence[Logger] | None = None,
) -> RunResults | GridResults | PendingRun:
    """Cross-validate a model. The same call again resumes.

    Args:
        config: A preset's name, a YAML file, or a dict of sections.
        overrides: ``"key=value"`` strings, or dicts. Several values for a key make a grid.
        out: The run folder; by default one in ``runs/`` named after the configuration.
        jobs: Folds to fit side by side; by default one per core, or as many as the GPUs hold. With
            objects that exist in this process only, folds run in turn.
        wandb: ``"online"`` or ``"offline"`` to track the run in Weights & Biases.
        scheduler: The address of a Dask scheduler that runs the folds.
        only_fold: Fit this fold alone. Whichever process finishes last writes the results.
        data: MNE Epochs or arrays ``(trial, channel, time)`` to train on, in place of files.
        model: In place of ``model.name``: a name, or a class or function that gives a
            ``torch.nn.Module`` or LightningModule from ``(batch, channel, time)`` to logits
            ``(batch, class)``, or a scikit-learn estimator over ``(trial, channel, time)``.
            An object is copied for each fold. A list makes a grid.
        loss: In place of ``train.loss``: a name, or a class, object or function that takes logits
            ``(batch, class)`` and labels ``(batch,)``, or two standardised numbers ``(batch,)``.
        optimizer: In place of ``train.optimizer``: a name, or a class or function that takes the
            network's parameters.
        callbacks: Lightning callbacks. Each fit gets fresh copies; afterwards your objects hold
            the last fit's state, and their lists the entries of all fits.
        logger: A Lightning logger or several, copied for each fold in the same way.

    Returns:
        The content of ``results.json``, and the run folder as ``out``. For a grid, ``out``, the
        ``runs`` by folder name and their ``comparison``. While other processes have folds to
        finish, ``out`` and ``pending_folds``.
    """
    if wandb not in (None, "online", "offline"):
        raise EegdlError(f"wandb={wandb!r} is not a mode. Choose online or offline.")
    if data is not None:
        from eegdl.data.memory import stash

        overrides = (stash(data), *overrides)
    objects = TrainObjects.of(model, loss, optimizer, callbacks, logger)
    points = objects.resolve(config, overrides)
    configs = [resolved for _, resolved in points]
    if in_sweep():
        _check_sweep(configs)
        wandb = wandb or "online"
    folder = Path(out).expanduser() if out else _default_folder(config, configs, objects.has_code)
    if len(points) > 1 and (folder / "config.yaml").exists():
        raise EegdlError(f"{folder} holds a single run, not a grid. Choose another --out folder.")
    folders = [folder / _point_name(point) for point, _ in points] if len(points) > 1 else [folder]
    configs = list(map(with_stored_candidates, folders, configs))
    for resolved, path in zip(configs, folders, strict=True):
        check_reusable(path, resolved)
    runs: dict[str, RunResults | PendingRun] = {}
    jobs = 1 if only_fold is not None else jobs
    is_done = all((path / "results.json").exists() for path in folders)
    with closing(_runner(configs, jobs, scheduler, objects, is_done)) as runner:
        from eegdl.workflows.cross_validation import cross_validate  # The workers start meanwhile.

        for resolved, path in zip(configs, folders, strict=True):
            if len(points) > 1:
                notice(f"Run {len(runs) + 1} of {len(points)}: {path}")
            runs[path.name] = cross_validate(resolved, path, runner, wandb, only_fold)
            if objects.has_code:
                trust_run(path)
    return _grid_result(folder, runs) if len(points) > 1 else runs[folder.name]


def _check_sweep(configs: list[Config]) -> None:
    if len(configs) > 1:
        raise EegdlError("A sweep run is one configuration. Move the grid's values to the sweep.")
    if not configs[0].split.validation:
        raise EegdlError(
            "A sweep optimises the validation score, never the test score, and this run has no "
            "validation data. Set split.validation, for example to 2."
        )


def _slug(text: str) -> str:
    return re.sub(r"[^\w.-]+", "_", text).strip("_.")[:60]


def _default_folder(config: ConfigLike, configs: list[Config], by_code: bool = False) -> Path:
    """Name a run by its settings; with ``by_code``, an edit of its code also gets a new folder.

    The accelerator does not count, but the first release's folders have it in their names.
    """
    name = "run" if isinstance(config, Mapping) else Path(config).name.removesuffix(".yaml")
    forms = [stable_form(item) for item in configs]
    code = [inputs_of(item)["code"] for item in configs if by_code]

    def folder(accelerator: str | None) -> Path:
        hardware = {"accelerator": accelerator} if accelerator else {}
        settings = [form | {"train": form["train"] | hardware} for form in forms]
        return Path("runs") / f"{_slug(name)}-{digest(settings + code)[:8]}"

    earlier = map(folder, [None, *get_args(TrainConfig.model_fields["accelerator"].annotation)])
    return next(filter(Path.exists, earlier), folder("auto"))


def _point_name(point: dict[str, Any]) -> str:
    """Name a grid's run by its values, so that a grid that grows keeps its finished runs."""
    words = [
        str(value) if key == "model.name" else f"{key.rpartition('.')[2]}={value}"
        for key, value in point.items()
    ]
    name = "+".join(
        re.sub(r"[\[\]' ]", "", word).replace("=", "-", 1).replace(",", "_") for word in words
    )
    is_safe = re.fullmatch(r"\w[\w.+-]{0,100}", name)
    return name if is_safe else f"{_slug(name)}-{digest(point)[:6]}"


def _runner(
    configs: list[Config],
    jobs: int | None,
    scheduler: str | None,
    objects: TrainObjects,
    is_done: bool,
) -> Runner:
    """Choose where the folds are fitted: in this process, in workers or on a cluster."""
    if jobs is not None and jobs < 1:
        raise EegdlError(f"--jobs {jobs} runs nothing. Give 1 or more.")
    local = [name for config in configs for name in local_names(config)]
    here = listed(dict.fromkeys([*local, *(item.kind.__name__ for item in objects.loggers)]))
    if here and (scheduler or any(config.uses("train.devices") for config in configs)):
        raise EegdlError(
            f"Other processes cannot import {here} from a script or notebook, and "
            f"{'a cluster' if scheduler else 'train.devices'} needs them to. Define each in a file "
            "as a class or function, and track the run with wandb= in place of a logger."
        )
    if scheduler:
        from eegdl.training.runners.cluster import Cluster

        return Cluster(scheduler)
    count = jobs or min(default_jobs(config.train) for config in configs)
    if count > 1 and here:
        notice(f"Workers cannot import {here} from a script or notebook, so folds run in turn.")
        count = 1
    if count == 1:
        return InProcess(objects.loggers)
    networks = any(is_network(name) for item in configs for name in item.values_of("model.name"))
    lazy = jobs is None and not networks
    pool = Pool(count, max(config.train.devices for config in configs), lazy, exact=bool(jobs))
    if not lazy and not is_done:
        split = configs[0].split
        pool.warm_up(split.folds if split.scheme == "subject_kfold" else 2, networks)
    return pool


def _grid_result(
    folder: Path, outcomes: dict[str, RunResults | PendingRun]
) -> GridResults | PendingRun:
    """Compare a grid's runs, unless other processes still have folds to finish."""
    waiting = [cast("PendingRun", run) for run in outcomes.values() if "pending_folds" in run]
    if waiting:
        pending = sorted({fold for run in waiting for fold in run["pending_folds"]})
        return {"out": str(folder), "pending_folds": pending}
    runs = cast("dict[str, RunResults]", outcomes)
    from eegdl.workflows.compare import compare

    try:
        comparison = compare(*(run["out"] for run in runs.values()), out=folder)
    except EegdlError as error:
        notice(f"The runs are finished, but are not compared. {error}")
        comparison = None
    return {"out": str(folder), "runs": runs, "comparison": comparison}
