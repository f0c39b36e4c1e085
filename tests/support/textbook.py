"""EEGNet, ShallowConvNet and ATCNet layer by layer, from stock PyTorch modules.

``mapped()`` gives the state dict under which eegdl's network computes the same function, with the
names that files use.
The constructors use eegdl's vocabulary, so ``model.name=support.textbook:EEGNet`` trains them.
"""

import torch
from torch import nn
from torch.nn import functional as F
from torch.nn.utils.parametrize import register_parametrization


class MaxNorm(nn.Module):
    def __init__(self, limit):
        super().__init__()
        self.limit = limit

    def forward(self, weight):
        return weight.renorm(2, 0, self.limit)


def limited(layer, limit):
    return register_parametrization(layer, "weight", MaxNorm(limit))


def glorot(layer):
    nn.init.xavier_uniform_(layer.weight)
    if layer.bias is not None:
        nn.init.zeros_(layer.bias)
    return layer


def same(kernel):
    return nn.ZeroPad2d(((kernel - 1) // 2, kernel // 2, 0, 0))


def condense(maps, pool, dropout):
    return nn.Sequential(
        nn.BatchNorm2d(maps), nn.ELU(), nn.AvgPool2d((1, pool)), nn.Dropout(dropout)
    )


def norm_state(prefix, *norms, offset=0.0):
    """The state of batch norms side by side, for input that lacks ``offset``."""
    state = {
        key: torch.cat([getattr(norm, key) for norm in norms])
        for key in ("weight", "bias", "running_mean", "running_var")
    }
    state["running_mean"] = (state["running_mean"] - offset).detach()
    state["num_batches_tracked"] = norms[0].num_batches_tracked.clone()
    return {f"{prefix}.{key}": value for key, value in state.items()}


class Stem(nn.Module):
    """Temporal convolution of every electrode, batch norm, then depthwise spatial filters."""

    def __init__(self, n_channels, filters, depth, kernel, pool, dropout):
        super().__init__()
        self.depth, maps = depth, filters * depth
        self.pad = same(kernel)
        self.temporal = glorot(nn.Conv2d(1, filters, (1, kernel), bias=False))
        self.norm = nn.BatchNorm2d(filters)
        self.spatial = glorot(nn.Conv2d(filters, maps, (n_channels, 1), groups=filters, bias=False))
        self.rest = condense(maps, pool, dropout)

    def forward(self, x):
        return self.rest(self.spatial(self.norm(self.temporal(self.pad(x[:, None])))))

    def mapped(self):
        gain = self.norm.weight / torch.sqrt(self.norm.running_var + self.norm.eps)
        shift = self.norm.bias - gain * self.norm.running_mean.clone()
        spatial = self.spatial.weight[:, 0, :, 0]
        offset = shift.repeat_interleave(self.depth) * spatial.sum(1)
        return {
            "bank.temporal": self.temporal.weight[:, 0, 0] * gain[:, None],
            "bank.spatial": spatial,
            **norm_state("first.norm", self.rest[0], offset=offset),
        }


class EEGNet(nn.Module):
    def __init__(
        self,
        n_channels,
        n_times,
        n_classes,
        *,
        filters=8,
        depth=2,
        kernel=64,
        pool1=4,
        pool2=8,
        dropout=0.25,
    ):
        super().__init__()
        maps = filters * depth
        self.stem = Stem(n_channels, filters, depth, kernel, pool1, dropout)
        limited(self.stem.spatial, 1.0)
        self.pad = same(16)
        self.depthwise = glorot(nn.Conv2d(maps, maps, (1, 16), groups=maps, bias=False))
        self.pointwise = glorot(nn.Conv2d(maps, maps, 1, bias=False))
        self.rest = condense(maps, pool2, dropout)
        self.output = limited(
            glorot(nn.Linear(maps * (n_times // pool1 // pool2), n_classes)), 0.25
        )

    def forward(self, x):
        x = self.pointwise(self.depthwise(self.pad(self.stem(x))))
        return self.output(self.rest(x).flatten(1))

    def mapped(self):
        return {
            **self.stem.mapped(),
            "bank.spatial": self.stem.spatial.parametrizations.weight.original[:, 0, :, 0],
            "depthwise": self.depthwise.weight[:, 0, 0],
            "pointwise": self.pointwise.weight[:, :, 0, 0],
            **norm_state("second.norm", self.rest[0]),
            "output.weight": self.output.parametrizations.weight.original,
            "output.bias": self.output.bias,
        }


class ShallowConvNet(nn.Module):
    def __init__(
        self,
        n_channels,
        n_times,
        n_classes,
        *,
        filters=40,
        kernel=25,
        pool=75,
        stride=15,
        dropout=0.5,
    ):
        super().__init__()
        self.temporal = glorot(nn.Conv2d(1, filters, (1, kernel)))
        self.spatial = glorot(nn.Conv2d(filters, filters, (n_channels, 1), bias=False))
        self.norm = nn.BatchNorm2d(filters)
        self.pool = nn.AvgPool2d((1, pool), (1, stride))
        self.drop = nn.Dropout(dropout)
        steps = self.pool(torch.zeros(1, 1, n_times - kernel + 1)).shape[-1]
        self.output = glorot(nn.Linear(filters * steps, n_classes))

    def forward(self, x):
        x = self.norm(self.spatial(self.temporal(x[:, None])))
        return self.output(self.drop(self.pool(x**2).clamp(min=1e-6).log()).flatten(1))

    def mapped(self):
        spatial = self.spatial.weight[..., 0]
        return {
            "temporal": self.temporal.weight[:, 0, 0],
            "spatial": spatial,
            **norm_state("norm", self.norm, offset=spatial.sum(2) @ self.temporal.bias),
            "output.weight": self.output.weight,
            "output.bias": self.output.bias,
        }


class Window(nn.Module):
    """Attention, residual causal blocks and an output layer for one of ATCNet's windows."""

    def __init__(self, maps, n_classes, heads, depth, kernel, dropout, attention_dropout):
        super().__init__()
        self.heads, self.attention_dropout = heads, attention_dropout
        self.norm = nn.LayerNorm(maps, eps=1e-6)
        self.project = glorot(nn.Linear(maps, 3 * heads * 8))
        self.merge = glorot(nn.Linear(heads * 8, maps))
        self.drop = nn.Dropout(dropout)
        self.blocks = nn.ModuleList(
            nn.Sequential(*(self.causal(maps, kernel, 2**level, dropout) for _ in range(2)))
            for level in range(depth)
        )
        self.output = limited(glorot(nn.Linear(maps, n_classes)), 0.25)

    @staticmethod
    def causal(maps, kernel, dilation, dropout):
        conv = nn.Conv1d(maps, maps, kernel, dilation=dilation, bias=False)
        nn.init.kaiming_uniform_(conv.weight)
        pad = nn.ZeroPad1d(((kernel - 1) * dilation, 0))
        return nn.Sequential(pad, conv, nn.BatchNorm1d(maps), nn.ELU(), nn.Dropout(dropout))

    def forward(self, x):
        steps = x.transpose(1, 2)
        parts = self.project(self.norm(steps)).unflatten(2, (3, self.heads, 8))
        attended = F.scaled_dot_product_attention(
            *parts.permute(2, 0, 3, 1, 4), dropout_p=self.attention_dropout * self.training
        )
        x = (steps + self.drop(self.merge(attended.transpose(1, 2).flatten(2)))).transpose(1, 2)
        for block in self.blocks:
            x = F.elu(x + block(x))
        return self.output(x[..., -1])

    def mapped(self):
        state = {
            "attention.scale": self.norm.weight[:, None, None],
            "attention.shift": self.norm.bias[:, None, None],
            "attention.project.weight": self.project.weight,
            "attention.project.bias": self.project.bias[:, None],
            "attention.merge.weight": self.merge.weight,
            "attention.merge.bias": self.merge.bias[:, None],
            "output.weight": self.output.parametrizations.weight.original,
            "output.bias": self.output.bias[:, None],
        }
        for level, block in enumerate(self.blocks):
            for index, layer in enumerate(block):
                state[f"tcn.{level}.{index}.weight"] = layer[1].weight.transpose(1, 2)
        return state


class ATCNet(nn.Module):
    def __init__(
        self,
        n_channels,
        n_times,
        n_classes,
        *,
        filters=16,
        depth=2,
        kernel=64,
        kernel2=16,
        pool1=8,
        pool2=7,
        windows=5,
        heads=2,
        tcn_depth=2,
        tcn_kernel=4,
        dropout=0.3,
        attention_dropout=0.5,
    ):
        super().__init__()
        maps = filters * depth
        self.width = n_times // pool1 // pool2 - windows + 1
        self.stem = Stem(n_channels, filters, depth, kernel, pool1, dropout)
        self.pad = same(kernel2)
        self.conv = glorot(nn.Conv2d(maps, maps, (1, kernel2), bias=False))
        self.rest = condense(maps, pool2, dropout)
        self.windows = nn.ModuleList(
            Window(maps, n_classes, heads, tcn_depth, tcn_kernel, dropout, attention_dropout)
            for _ in range(windows)
        )

    def forward(self, x):
        x = self.rest(self.conv(self.pad(self.stem(x))))[:, :, 0]
        logits = [window(x[..., i : i + self.width]) for i, window in enumerate(self.windows)]
        return sum(logits) / len(logits)

    def mapped(self):
        each = [window.mapped() for window in self.windows]
        state = {key: torch.stack([one[key] for one in each]) for key in each[0]}
        for level in range(len(self.windows[0].blocks)):
            for index in range(2):
                norms = [window.blocks[level][index][2] for window in self.windows]
                state |= norm_state(f"tcn.{level}.{index}.norm", *norms)
        return {
            **state,
            **self.stem.mapped(),
            "conv": self.conv.weight[:, :, 0],
            **norm_state("second.norm", self.rest[0]),
        }
