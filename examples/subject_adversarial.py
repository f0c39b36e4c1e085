"""Train a network whose features hide whose EEG they come from, and compare it with a plain one.

    python examples/subject_adversarial.py physionet-cnn1d data.subjects=1-40 split.folds=4

An adversary learns to tell the training subjects apart from the features. Its gradient is reversed
on the way back, so the features learn to defeat it (Ganin et al. 2016).
"""

import sys

import lightning
import torch
from torch import nn
from torch.nn import functional as F

import eegdl
from eegdl.models import CNN1D


class SubjectAdversarial(lightning.LightningModule):
    """``n_subjects`` must be at least the number of people in the study."""

    def __init__(self, n_channels, n_times, n_classes, n_subjects=109, strength=0.1):
        super().__init__()
        self.network, self.strength = CNN1D(n_channels, n_times, n_classes), strength
        n_features = self.network.blocks(torch.zeros(1, n_channels, n_times)).numel()
        self.adversary = nn.Sequential(
            nn.Flatten(), nn.Linear(n_features, 64), nn.ELU(), nn.Linear(64, n_subjects)
        )

    def forward(self, x):
        return self.network(x)

    def training_step(self, batch, batch_idx):
        x, y, info = batch
        features = self.network.blocks(x)
        # This has the features' values, and their gradient times -strength.
        opposed = (1 + self.strength) * features.detach() - self.strength * features
        subject_loss = F.cross_entropy(self.adversary(opposed), info["subject"])
        self.log("subject_loss", subject_loss)
        return F.cross_entropy(self.network.head(features), y) + subject_loss


def main(config, *overrides, out="runs/adversarial"):
    """Cross-validate both networks on the same folds, and return their comparison."""
    plain = eegdl.train(config, *overrides, model=CNN1D, out=f"{out}/plain")
    opposed = eegdl.train(
        config, *overrides, "train.batch_info=true", model=SubjectAdversarial, out=f"{out}/opposed"
    )
    return eegdl.compare(plain["out"], opposed["out"], out=out)


if __name__ == "__main__":
    main(*sys.argv[1:])
    print("See the result with: eegdl compare runs/adversarial/plain runs/adversarial/opposed")
