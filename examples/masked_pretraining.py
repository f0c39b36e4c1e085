"""Pretrain a network without labels, fine-tune it, and compare it with one trained from nothing.

    python examples/masked_pretraining.py 41-87 physionet-cnn1d data.subjects=1-40 split.folds=4

The first argument names the people to pretrain on. eegdl refuses the weights if one of them is
tested. In pretraining, the network's convolutions learn to fill in masked stretches of signal.
"""

import sys

import lightning
import torch
from torch import nn

import eegdl
from eegdl.models import CNN1D

STEP = 27  # The samples behind one time step of CNN1D's features.
STRETCH = 9  # The samples that are masked together.


class MaskedAutoencoder(lightning.LightningModule):
    def __init__(self, n_channels, n_times, share=0.3):
        super().__init__()
        self.network, self.share = CNN1D(n_channels, n_times, 2), share
        self.decoder = nn.ConvTranspose1d(32, n_channels, STEP, stride=STEP)

    def training_step(self, x, batch_idx):
        x = x[:, :, : x.shape[2] // STEP * STEP]
        masked = torch.rand(len(x), 1, x.shape[2] // STRETCH, device=x.device) < self.share
        masked = masked.repeat_interleave(STRETCH, dim=2)
        restored = self.decoder(self.network.blocks(x * ~masked))
        loss = ((restored - x).square().mean(dim=1, keepdim=True) * masked).sum() / masked.sum()
        self.log("masked_loss", loss, on_step=False, on_epoch=True, prog_bar=True)
        return loss

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), lr=1e-3)


def pretrain(file, config, *overrides, epochs=10):
    """Write a checkpoint, which also records the recordings that it has learnt from."""
    lightning.seed_everything(0)
    data = eegdl.datamodule(config, *overrides, labelled=False, fold=None)
    trainer = lightning.Trainer(max_epochs=epochs, logger=False, enable_checkpointing=False)
    trainer.fit(MaskedAutoencoder(data.n_channels, data.n_times), data)
    trainer.save_checkpoint(file)


def main(people, config, *overrides, out="runs/masked"):
    """Cross-validate both networks on the same folds, and return their comparison."""
    weights = f"{out}/pretrained.ckpt"
    pretrain(weights, config, *overrides, f"data.subjects={people}")
    plain = eegdl.train(config, *overrides, model=CNN1D, out=f"{out}/plain")
    tuned = eegdl.train(
        config, *overrides, {"train.init": weights}, model=CNN1D, out=f"{out}/tuned"
    )
    return eegdl.compare(plain["out"], tuned["out"], out=out)


if __name__ == "__main__":
    main(*sys.argv[1:])
    print("See the result with: eegdl compare runs/masked/plain runs/masked/tuned")
