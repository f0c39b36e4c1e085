"""Networks with the habits of research code are trained rightly, or refused before training."""

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional as F

import eegdl
from eegdl import EegdlError
from eegdl.data.trials.loading import load_trials
from eegdl.deploy.onnx.model import OnnxModel
from eegdl.models.decoder import Decoder, new_classifier
from eegdl.models.factories import model_settings
from eegdl.models.signature import Signature
from eegdl.models.tryout import try_model
from eegdl.runs.folder import RunFolder
from eegdl.training.objective import Loss
from support.tiny import TINY, tiny_config, tiny_train

SMALL = ["data.channels=C3,C4,Cz", "data.sfreq=80"]


class Power(nn.Module):
    """Band power, a layer ``middle`` and a dense layer, with a function ``end`` after it."""

    def __init__(self, n_channels, n_classes, middle=None, end=None, zero=False):
        super().__init__()
        self.out, self.mix = nn.Linear(4, n_classes), nn.Conv1d(n_channels, 4, 1)
        self.middle, self.end = middle or nn.Identity(), end or nn.Identity()
        if zero:
            nn.init.zeros_(self.out.weight)

    def features(self, x):
        found = self.middle(self.mix(x).square().mean(2).log())
        return found[0] if isinstance(found, tuple) else found

    def forward(self, x):
        return self.end(self.out(self.features(x)))


def power(**parts):
    return lambda n_channels, n_classes: Power(n_channels, n_classes, **parts)


class Soft(Power):
    def forward(self, x):
        return super().forward(x).softmax(1)


class SoftInEvaluation(Power):
    def forward(self, x):
        return super().forward(x) if self.training else super().forward(x).softmax(1)


class LogSoft(Power):
    def forward(self, x):
        return super().forward(x).log_softmax(1)


class TwoHeadsInTraining(Power):
    def forward(self, x):
        return (super().forward(x), x) if self.training else super().forward(x)


@pytest.fixture(scope="module")
def trials():
    return load_trials(tiny_config(SMALL).data)


def tried(model, trials, *settings):
    config = tiny_config(SMALL, model_settings(model), *settings)
    classifier = new_classifier(config, Signature.of(trials))
    try_model(config, classifier, trials)
    return classifier


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (power(middle=lambda x: F.dropout(x, 0.5)), "other outputs each time"),
        (power(middle=lambda x: x + 0.01 * torch.randn_like(x), zero=True), "each time"),
        (power(middle=nn.BatchNorm1d(4, track_running_stats=False)), "any batch size"),
        (power(middle=lambda x: x - x.mean(0), zero=True), "rest of its batch"),
        (power(middle=nn.GRU(4, 4)), "middle gets the batch .* batch_first=True"),
        (power(middle=lambda x: x + torch.arange(len(x))[:, None]), "rest of its batch"),
        (power(middle=lambda x: x.t().reshape(-1, 4)), "rest of its batch"),
        (power(end=lambda x: x.softmax(0)), "rest of its batch"),
        (power(end=lambda x: x.view(3, 2)), "any batch size"),
        (power(end=torch.squeeze), "name the axis"),
        (power(end=lambda x: x.sigmoid().view(-1, 2)), "Remove the sigmoid"),
        (TwoHeadsInTraining, "returns tuple .* in training"),
    ],
)
def test_an_unsound_network_is_refused_with_what_to_change(trials, model, message):
    with pytest.raises(EegdlError, match=message):
        tried(model, trials)


@pytest.mark.parametrize(
    "model",
    [
        power(middle=nn.Sequential(nn.Dropout(0.9), nn.BatchNorm1d(4), nn.LayerNorm(4))),
        power(middle=lambda x: x * x.sigmoid(), end=lambda x: x * x.sigmoid()),
        power(middle=lambda x: 1e4 * x.mul_(2)),
        power(end=lambda x: 0 * x),
        power(zero=True),
        lambda n_channels, n_times, n_classes: eegdl.models.ATCNet(n_channels, n_times, n_classes),
    ],
)
def test_a_sound_network_is_accepted_and_left_as_it_was(trials, model):
    config, state = tiny_config(SMALL, model_settings(model)), torch.get_rng_state()
    found, untried = tried(model, trials), new_classifier(config, Signature.of(trials))
    torch.testing.assert_close(found.state_dict(), untried.state_dict(), rtol=0, atol=0)
    assert torch.get_rng_state().equal(state)
    assert not found.gives_probabilities


def test_weights_that_start_at_zero_still_do(trials):
    assert not tried(power(zero=True), trials).network.out.weight.any()


def test_logits_and_both_kinds_of_probability_train_to_the_same_stored_model(tmp_path):
    scores = {}
    for model in (Power, LogSoft, SoftInEvaluation, Soft):
        out = tmp_path / model.__name__
        tiny_train(out, SMALL, "train.lr=0.1", "train.epochs=4", model=model, only_fold=0)
        run = RunFolder.open(out)
        raw = run.raw_trials().signal[run.fold(0).test]
        scores[model] = run.scores(0)["test"], run.decoder(0).probabilities(raw)
        np.testing.assert_allclose(scores[model], scores[Power], atol=1e-4)
    eegdl.export(out, out / "model.onnx", fold=0)
    np.testing.assert_allclose(
        OnnxModel.open(out / "model.onnx").probabilities(raw), scores[Power][0], atol=1e-4
    )

    stored = torch.load(run.fold_dir(0) / "model.pt")  # As the first release wrote it.
    del stored["state"]["gives_probabilities"]
    torch.save(stored, out / "first.pt")
    twice = torch.tensor(scores[Soft][0]).softmax(1)
    np.testing.assert_allclose(Decoder.load(out / "first.pt").probabilities(raw), twice, atol=1e-5)


@pytest.mark.parametrize("loss", ["auto", nn.CrossEntropyLoss(), nn.NLLLoss(), F.nll_loss])
@pytest.mark.parametrize("end", [nn.Identity(), nn.Softmax(1), nn.LogSoftmax(1)])
def test_each_usual_loss_gives_the_cross_entropy_of_each_kind_of_output(loss, end):
    logits, labels = torch.tensor([[3.0, -1, 0], [0.5, 2, 1]]), torch.tensor([0, 2])
    torch.testing.assert_close(Loss(loss)(end(logits), labels), F.cross_entropy(logits, labels))


def test_a_loss_that_is_written_for_probabilities_gets_them():
    found = Loss(lambda p, y: F.nll_loss(p.log(), y))(torch.tensor([[0.2, 0.8]]), torch.tensor([1]))
    assert found.item() == pytest.approx(-np.log(0.8))


@pytest.mark.parametrize(
    ("estimator", "model", "copies", "settings", "message"),
    [
        ("Classifier", power(middle=lambda x: x - x.mean(0)), 0, {}, "rest of its batch"),
        ("Regressor", Soft, 0, {}, "ends in Softmax"),
        ("Regressor", power(end=lambda x: x.relu().squeeze(1)), 0, {}, "ends in Relu"),
        ("Classifier", "cnn1d", 1, {}, "only one channel. Set data.normalize=trial"),
        ("Classifier", "evoked_lda", 1, {"data.reference": "average"}, "data.reference=none"),
    ],
)
def test_the_estimators_try_their_model_too(estimator, model, copies, settings, message):
    X = np.random.default_rng(0).normal(0, 10, (20, copies or 2, 100))
    y = np.arange(20) % 2 if estimator == "Classifier" else np.linspace(0, 1, 20)
    with pytest.raises(EegdlError, match=message):
        getattr(eegdl, estimator)(model, sfreq=100, settings=settings).fit(X, y)


@pytest.mark.parametrize(
    "settings",
    [
        ["model.name=cnn1d", "data.normalize=sample"],
        ["model.name=csp_lda", "data.reference=average"],
    ],
)
def test_nothing_but_zeros_is_refused_before_the_run_has_a_folder(tmp_path, settings):
    with pytest.raises(EegdlError, match=f"nothing but zeros: {settings[1]}"):
        eegdl.train("demo", TINY, "data.channels=C3", settings, out=tmp_path / "run", jobs=1)
    assert not (tmp_path / "run").exists()
