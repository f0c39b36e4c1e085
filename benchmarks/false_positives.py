"""How often p < 0.05 comes on data with no effect, and how often a planted effect is found.

Each study is drawn at random: its people, runs and trials, how its labels come, how its recordings
differ and drift, its split, its metric and its model. It then goes through eegdl's own design,
folds and test. To keep that cheap, a trial is a few features, such as log band powers would be.
"""

import argparse
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import softmax

from eegdl.data.splits import make_folds
from eegdl.data.trials import Frame, Trials
from eegdl.errors import EegdlError
from eegdl.evaluation.score import judge
from eegdl.evaluation.significance import ALPHA
from eegdl.metrics import METRICS, PRIMARY_METRICS
from eegdl.schema import Config
from eegdl.task import Predictions, Task

Rng = np.random.Generator
Shape = tuple[int, int, int]
"""The numbers of people, of runs per person and of trials per run. Labels have this shape."""

EFFECT = 2.0
"""A planted class, or two standard deviations of a number, shifts a feature by so many times its
noise from trial to trial."""
NEIGHBOURS = 5


def random_order(shape: Shape, rng: Rng) -> np.ndarray:
    shares = rng.dirichlet(np.full(rng.integers(2, 5), 8.0))
    return rng.choice(len(shares), shape, p=shares)


def rare_class(shape: Shape, rng: Rng) -> np.ndarray:
    return (rng.random(shape) < rng.uniform(0.1, 0.25)).astype(int)


def shares_by_person(shape: Shape, rng: Rng) -> np.ndarray:
    return (rng.random(shape) < rng.uniform(0.1, 0.9, (shape[0], 1, 1))).astype(int)


def shares_by_run(shape: Shape, rng: Rng) -> np.ndarray:
    return (rng.random(shape) < rng.uniform(0.05, 0.95, (*shape[:2], 1))).astype(int)


def label_per_run(shape: Shape, rng: Rng) -> np.ndarray:
    labels = np.tile(np.arange(shape[1]) % 2, (shape[0], 1))
    orders = [labels, np.sort(labels), rng.permuted(labels, axis=1)]
    return np.broadcast_to(orders[rng.integers(3)][..., None], shape)


def label_per_person(shape: Shape, rng: Rng) -> np.ndarray:
    return np.broadcast_to(rng.permutation(np.arange(shape[0]) % 2)[:, None, None], shape)


def with_strays(draw: Callable[[Shape, Rng], np.ndarray]) -> Callable[[Shape, Rng], np.ndarray]:
    def labels(shape: Shape, rng: Rng) -> np.ndarray:
        is_stray = rng.random(shape) < rng.choice([0, 0.02, 0.08, 0.15])
        is_stray.flat[rng.integers(is_stray.size)] = True
        return draw(shape, rng) ^ is_stray

    return labels


def rest_in_own_runs(shape: Shape, rng: Rng) -> np.ndarray:
    is_task = np.arange(shape[1])[:, None] % rng.integers(2, 4) > 0
    return rng.integers(1, 3, shape) * is_task


def sticky_classes(shape: Shape, rng: Rng) -> np.ndarray:
    changes = rng.random(shape) < np.exp(rng.uniform(np.log(0.03), np.log(0.4)))
    return (changes.cumsum(axis=2) + rng.integers(2, size=(*shape[:2], 1))) % 2


def fixed_blocks(shape: Shape, rng: Rng) -> np.ndarray:
    return np.broadcast_to(np.arange(shape[2]) * rng.integers(2, 7) // shape[2] % 2, shape)


def number_per_trial(shape: Shape, rng: Rng) -> np.ndarray:
    offsets = [rng.uniform(0, 2) * rng.normal(size=(*shape[:n], 1, 1)[:3]) for n in (1, 2)]
    return rng.lognormal(0, 0.6, shape) + offsets[0] + offsets[1]


def slow_number(shape: Shape, rng: Rng) -> np.ndarray:
    return wander(shape, rng.choice([0.8, 0.95, 1]), rng) + rng.normal(0, rng.choice([0, 1]), shape)


def number_per_person(shape: Shape, rng: Rng) -> np.ndarray:
    visits = rng.choice([0, 0.1, 1, 4]) * np.arange(shape[1])[:, None]
    return np.broadcast_to(rng.uniform(20, 70, (shape[0], 1, 1)) + visits, shape)


def wander(shape: tuple[int, ...], memory: float, rng: Rng) -> np.ndarray:
    """Return noise that keeps the share ``memory`` of its value from each trial to the next."""
    steps = rng.normal(size=(shape[0], shape[1] * shape[2], *shape[3:]))
    for trial in range(1, steps.shape[1]):
        steps[:, trial] += memory * steps[:, trial - 1]
    return steps.reshape(shape)


FAMILIES = {
    "Classes in random order": random_order,
    "A rare class": rare_class,
    "Shares that differ by person": shares_by_person,
    "Shares that differ by recording": shares_by_run,
    "One label per recording": label_per_run,
    "One label per recording, with a few exceptions": with_strays(label_per_run),
    "Rest in recordings of its own": rest_in_own_runs,
    "Classes that tend to repeat": sticky_classes,
    "Blocks in a fixed order": fixed_blocks,
    "One label per person, with a few exceptions": with_strays(label_per_person),
    "A number per trial": number_per_trial,
    "A slowly varying number": slow_number,
    "A number per person, over visits": number_per_person,
}
OF_PEOPLE = ("One label per person, with a few exceptions", "A number per person, over visits")


class Study(NamedTuple):
    """A drawn study after its cross-validation."""

    task: Task
    predictions: Predictions
    split: str


def draw_split(n_people: int, is_of_people: bool, rng: Rng) -> dict[str, object]:
    splits: list[dict[str, object]] = [
        {"scheme": "subject_kfold", "folds": min(n_people, int(rng.integers(2, 6)))},
        {"scheme": "leave_one_subject_out"},
        {"scheme": "cross_session"},
        {"scheme": "within_subject", "by": "run"},
        {"scheme": "within_subject", "by": "block", "folds": int(rng.integers(2, 7))},
        {"scheme": "within_subject", "by": "holdout", "repeats": int(rng.choice([1, 3, 8]))},
    ]
    return splits[rng.integers(2 if n_people == 1 else 0, 2 if is_of_people else len(splits))]


def draw_features(shape: Shape, rng: Rng) -> np.ndarray:
    """Return ``(person, run, trial, feature)`` noise, with gains per person and run, and drift."""
    count = rng.choice([2, 6, 20])
    by_person, by_run = rng.choice([0, 0.5, 2], 2)
    return (
        rng.normal(size=(*shape, count))
        + by_person * rng.normal(size=(shape[0], 1, 1, count))
        + by_run * rng.normal(size=(*shape[:2], 1, count))
        + rng.choice([0, 0.1, 0.4]) * wander((*shape, count), rng.choice([0.95, 1]), rng)
    )


def fit_and_predict(
    seen: np.ndarray, targets: np.ndarray, unseen: np.ndarray, by_neighbours: bool
) -> np.ndarray:
    """Predict ``(trial, column)`` targets by ridge regression, or by the nearest trials' mean."""
    if by_neighbours:
        return targets[cdist(unseen, seen).argsort(axis=1)[:, :NEIGHBOURS]].mean(axis=1)
    mean = seen.mean(axis=0)
    scatter = (seen - mean).T @ (seen - mean) + np.eye(len(mean))
    return targets.mean(axis=0) + (unseen - mean) @ np.linalg.solve(
        scatter, (seen - mean).T @ targets
    )


def draw_study(family: str, effect: float, rng: Rng) -> Study:
    """Draw a study and cross-validate it. Raises ``EegdlError`` if eegdl refuses its split."""
    is_of_people = family in OF_PEOPLE
    n_people = int(rng.integers(8, 31) if is_of_people else rng.choice([1, 1, 2, 3, 5, 8]))
    n_runs = rng.integers(1, 4) if is_of_people else rng.choice([1, 2, 4, 6, 10])
    shape = (n_people, n_runs, rng.integers(4, 13) if is_of_people else rng.integers(12, 61))
    labels, features = FAMILIES[family](shape, rng), draw_features(shape, rng)
    # Some studies have lost the ends of their runs, which then differ in length.
    is_kept = np.arange(shape[2]) < shape[2] * rng.uniform(rng.choice([0.4, 1]), 1, (*shape[:2], 1))
    person, run, trial = np.nonzero(is_kept)
    labels, features = labels[is_kept], features[is_kept]
    is_number = labels.dtype == float
    classes = ("value",) if is_number else tuple(np.unique(labels).astype(str))
    if np.ptp(labels) == 0:
        raise EegdlError("There is only one label.")
    targets = labels[:, None] if is_number else 1.0 * (labels[:, None] == np.unique(labels))
    features[:, 0] += effect * (labels / (2 * labels.std()) if is_number else labels)
    names = {"subject": person, "session": run // rng.choice([2, 3, 10]), "run": run}
    table = pd.DataFrame(names | {"label": labels}).astype(str)
    table = table.assign(onset=2.0 * trial, recording=person * n_runs + run, group=table.index)
    trials = Trials(features[..., None], table, classes, (), 1.0, Frame(0, 1))

    kind = "regression" if is_number else "classification"
    metrics = [name for name in PRIMARY_METRICS if METRICS[name].target == kind]
    metric = "auto" if rng.random() < 0.5 else str(rng.choice(metrics))
    split = draw_split(n_people, is_of_people, rng)
    config = Config.model_validate({"split": split, "metric": metric})
    folds, by_neighbours = make_folds(trials, config.split), rng.random() < 0.3
    outputs = [
        fit_and_predict(features[f.train], targets[f.train], features[f.test], by_neighbours)
        for f in folds
    ]
    outputs = outputs if is_number else [softmax(4 * own, axis=1) for own in outputs]
    task = Task.of(table, classes, config)
    return Study(task, task.predictions(folds, outputs), str(split.get("by", split["scheme"])))


def draw_studies(count: int, effect: float, seed: int) -> list[tuple[str, Study]]:
    """Return studies of each family in turn. One that eegdl refuses is drawn again."""
    studies, families = [], list(FAMILIES)
    while len(studies) < count:
        family, rng = (
            families[len(studies) % len(families)],
            np.random.default_rng([seed, len(studies)]),
        )
        while True:
            try:
                studies.append((family, draw_study(family, effect, rng)))
                break
            except EegdlError:
                continue
    return studies


def outcomes(studies: list[tuple[str, Study]]) -> pd.DataFrame:
    """Return a row per study, which says whether it was tested and found significant."""
    scores = [judge(study.task, study.predictions) for _, study in studies]
    return pd.DataFrame(
        {
            "family": [family for family, _ in studies],
            "split": [f"`{study.split}`" for _, study in studies],
            "tested": ["untested" not in score for score in scores],
            "found": [score["p"] < ALPHA for score in scores],
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--null", type=int, default=1300, help="studies with no effect")
    parser.add_argument("--planted", type=int, default=390, help="studies with an effect")
    parser.add_argument("--seed", type=int, default=2)
    args = parser.parse_args()
    null = outcomes(draw_studies(args.null, 0.0, args.seed))
    planted = outcomes(draw_studies(args.planted, EFFECT, args.seed + 1))
    for column in ("family", "split"):
        print(f"\n| {column.title()} | No effect: p < 0.05 | No test | Planted: p < 0.05 |")
        print("|---|--:|--:|--:|")
        groups = [
            (name, rows, planted[planted[column] == name])
            for name, rows in null.groupby(column, sort=False)
        ]
        for name, noise, effect in [*groups, ("All", null, planted)]:
            counts = [f"{rows['found'].sum()} of {len(rows)}" for rows in (noise, effect)]
            print(f"| {name} | {counts[0]} | {(~noise['tested']).sum()} | {counts[1]} |")


if __name__ == "__main__":
    main()
