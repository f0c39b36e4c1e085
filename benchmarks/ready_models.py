"""Rebuild the ready models from PhysioNet's subjects 1 to 87.

    python benchmarks/ready_models.py [DATA_FOLDER]

This overwrites the files in eegdl/models/ready/. Recordings that are not on disk are downloaded.
"""

import argparse
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from eegdl.configuration import resolve
from eegdl.data.trials import Trials
from eegdl.data.trials.loading import load_trials, stored
from eegdl.deploy.evidence import Evidence, with_evidence
from eegdl.models.decoder import Decoder
from eegdl.models.networks.anycap import AnyCapNet
from eegdl.models.networks.classifier import NetworkClassifier
from eegdl.models.ready import NETWORK, READY, ready_file
from eegdl.models.ready.caps import FEWEST_FOR_AVERAGE
from eegdl.models.signature import Signature
from eegdl.runs.provenance import provenance
from eegdl.schema import Config
from eegdl.signal.alignment import pooled_state, pooled_whitener
from eegdl.signal.channels import mirror_name
from eegdl.signal.sites import SITES, distances, hand_areas_covered

DATA = {
    "source": "physionet",
    "subjects": "1-87",
    "runs": "4,8,12",
    "classes": ["rest", "left_hand", "right_hand"],
    "window": [0.5, 3.5],
    "resample": 80,
    "margin": 0.5,
}
N_CAPS, PEOPLE_PER_CAP = 150, 6
PENALTY, STEPS = 1e-3, 25
CAP_SIZES = (3, len(SITES))
SPREADS = (2.0, 4.0, 20.0)
"""Centimetres from C3, Cz or C4 over which an electrode's chance of being drawn falls by e."""
MIRROR = [SITES.index(str(mirror_name(site))) for site in SITES]
NO_SCORE = "Its scores on other people and caps are in the manual, under Ready models."


class Recipe(NamedTuple):
    """How one ready model is trained."""

    votes: dict[str, tuple[float, float]]
    """For each of PhysioNet's classes: a trial's weight as recorded, and with the head mirrored.
    A positive weight stands for the model's first class, and a negative one for its second."""
    source: str
    """``physionet`` lets ``predict`` label that study's files by itself."""


RECIPES = {
    "pretrained:left-right": Recipe(
        {"left_hand": (0.5, -0.5), "right_hand": (-0.5, 0.5)}, "physionet"
    ),
    # Either hand is a movement. The right counts more, as most people are asked to imagine it.
    "pretrained:move-rest": Recipe(
        {"left_hand": (0.25, 0.75), "right_hand": (0.75, 0.25), "rest": (-0.5, -0.5)}, "files"
    ),
}


class SubCap(NamedTuple):
    """Some people's trials, as one random cap would have recorded them."""

    to_sites: Tensor
    """``(channel, site)``."""
    features: Tensor
    """``(trial, band * channel * channel)``."""
    labels: np.ndarray


def draw_electrodes(rng: np.random.Generator) -> list[str]:
    """Return a cap with an electrode over each hand area. Small caps are the most frequent."""
    to_motor_strip = distances(SITES, ("C3", "Cz", "C4")).min(axis=1)
    while True:
        size = round(np.exp(rng.uniform(*np.log(CAP_SIZES))))
        odds = np.exp(-to_motor_strip / rng.choice(SPREADS))
        cap = rng.choice(SITES, size, replace=False, p=odds / odds.sum()).tolist()
        if hand_areas_covered(cap) == 2:
            return cap


@torch.no_grad()
def draw_sub_cap(trials: Trials, rng: np.random.Generator) -> SubCap:
    """Reference and whiten a few people's runs on a random cap, and take their features."""
    cap, table = draw_electrodes(rng), trials.table
    network = AnyCapNet(cap, trials.frame.length, 2, trials.sfreq)
    people = rng.choice(table["subject"].unique(), PEOPLE_PER_CAP, replace=False)
    # Mostly the reference that a cap of this size gets, and sometimes the other.
    is_averaged = (len(cap) >= FEWEST_FOR_AVERAGE) != (rng.random() < 0.25)
    columns, features, labels = [trials.channels.index(name) for name in cap], [], []
    for _, run in table[table["subject"].isin(people)].groupby("recording"):
        signal = trials.signal[run.index.to_numpy()][:, columns]
        signal = signal - is_averaged * signal.mean(axis=1, keepdims=True)
        white = torch.from_numpy(pooled_whitener(pooled_state(signal, "run"), "run") @ signal)
        features.append(network.log_covariances(white).flatten(1))
        labels += run["label"].tolist()
    return SubCap(network.to_sites, torch.cat(features), np.array(labels))


def fit(sub_caps: list[SubCap], recipe: Recipe) -> tuple[Tensor, Tensor]:
    """Return a logistic regression's weights ``(band, site, site)`` and its bias."""
    votes = [
        torch.tensor([recipe.votes.get(name, (0.0, 0.0)) for name in cap.labels])
        for cap in sub_caps
    ]
    n_bands = sub_caps[0].features.shape[1] // len(sub_caps[0].to_sites) ** 2
    weights = torch.zeros(n_bands, len(SITES), len(SITES), requires_grad=True)
    bias = torch.zeros((), requires_grad=True)
    optimizer = torch.optim.LBFGS([weights, bias], max_iter=STEPS, line_search_fn="strong_wolfe")
    count = sum(vote.abs().sum() for vote in votes)

    def loss() -> Tensor:
        optimizer.zero_grad()
        both = torch.stack([weights, weights[:, MIRROR][:, :, MIRROR]])
        total = PENALTY * weights.square().sum()
        for cap, vote in zip(sub_caps, votes, strict=True):
            evidence = cap.features @ (cap.to_sites @ both @ cap.to_sites.T).flatten(1).T + bias
            total = total + (vote.abs() * softplus(-vote.sign() * evidence)).sum() / count
        total.backward()
        return total

    optimizer.step(loss)
    return weights.detach(), bias.detach()


def build(name: str, config: Config, trials: Trials, sub_caps: list[SubCap]) -> Decoder:
    """Train one ready model.

    Args:
        name: One of ``READY``.
        config: The network's configuration on PhysioNet.
        trials: The filtered trials of all three classes.
        sub_caps: The features to learn from.
    """
    recipe, rows = RECIPES[name], np.arange(len(trials))
    seen = provenance(config, trials, rows)
    kept = {key: DATA[key] for key in ("window", "resample", "margin")}
    data = {"source": recipe.source, "classes": list(READY[name]), **kept}
    config = resolve({"model": NETWORK, "data": data})
    signature = replace(Signature.of(trials), classes=READY[name], channels=SITES)
    classifier, (weights, bias) = NetworkClassifier(config, signature), fit(sub_caps, recipe)
    halves = torch.tensor([0.5, -0.5])
    state = {"readout.weight": halves.outer(weights.flatten()), "readout.bias": halves * bias}
    classifier.network.load_state_dict(state)
    count = int(trials.table["label"].isin(recipe.votes).sum())
    notes = {"ready": name, "learnt_from": {"trials": count}}
    decoder = Decoder(config, signature, classifier, seen=seen, notes=notes)
    return with_evidence(decoder, Evidence(None, NO_SCORE))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", nargs="?", help="the folder of PhysioNet's recordings")
    config = resolve({"model": NETWORK, "data": {**DATA, "path": parser.parse_args().path}})
    trials = stored(load_trials(config.data.replace(reference="none", align="none")))
    rng = np.random.default_rng(0)
    sub_caps = [draw_sub_cap(trials, rng) for _ in range(N_CAPS)]
    for name in READY:
        build(name, config, trials, sub_caps).save(ready_file(name))
        print(f"Wrote {ready_file(name)}")


if __name__ == "__main__":
    main()
