import numpy as np
import torch
from sklearn.linear_model import LogisticRegression

from eegdl.models.networks.layers.readout import GroupReadout, RunningMean


def fitted(groups, y, l2):
    readout = GroupReadout([group.shape[1] for group in groups], 3, l2)
    optimizer = torch.optim.Adam(readout.parameters(), 0.01)
    for _ in range(250):
        optimizer.zero_grad()
        (torch.nn.functional.cross_entropy(readout(groups), y) + readout.penalty()).backward()
        optimizer.step()
    return readout.eval()


def features():
    torch.manual_seed(0)
    y = torch.arange(150) % 3
    return torch.randn(150, 6) + torch.eye(3, 6)[y] * 2, y


def test_the_running_mean_weighs_trials_equally_and_rests_when_scoring():
    x, _ = features()
    running = RunningMean(torch.ones(6))
    for batch in x.split(149):
        running(batch)
    torch.testing.assert_close(running.eval()(x + 5), x.mean(0))


def test_one_group_is_ridge_logistic_regression():
    x, y = features()
    scaled = (x - x.mean(0)) / x.var(0, correction=0).sum().sqrt()
    expected = LogisticRegression(C=1 / (2 * 0.01 * 150)).fit(scaled, y).predict_proba(scaled)
    ours = fitted([x], y, 0.01)([x]).softmax(1).detach()
    np.testing.assert_allclose(ours, expected, atol=2e-3)


def test_a_group_of_noise_is_switched_off():
    x, y = features()
    assert fitted([100 * torch.randn(150, 20), x], y, 0.01).shares()[1] > 0.95
