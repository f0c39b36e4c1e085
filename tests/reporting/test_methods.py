"""The methods paragraph is prose, cites its sources, and tells what ran."""

import re
from pathlib import Path

import pytest

from eegdl.configuration import resolve
from eegdl.configuration.presets import presets
from eegdl.models.catalog import MODELS
from eegdl.reporting.methods import methods
from eegdl.reporting.references import REFERENCES, cited_in
from eegdl.runs.folder import RunFolder

ROOT = Path(__file__).parents[2]


@pytest.fixture
def results(rhythm_run):
    return RunFolder.open(rhythm_run).results()


def model_sentence(config, results):
    return re.search(r"The (classifier|regressor) was .*?\. [A-Z]", methods(config, results))[0]


def test_methods_follow_the_configuration(results):
    plain = methods(resolve("physionet-cnn1d"), results)
    changes = ["data.band=[4,null]", "data.notch=50", "data.align=euclidean", "train.patience=3"]
    changes += ["split.validation=1", "train.augment.mirror=true", "split.scheme=cross_session"]
    changed = methods(resolve("physionet-cnn1d", *changes), results)
    assert "Adam (learning rate 0.0001, batches of 32) for 50 epochs" in plain
    assert "120 trials of 4 subjects" in plain
    for phrase in (
        "high-pass 4 Hz, notch at 50 Hz",
        "Euclidean alignment",
        "stopping after 3",
        "mirroring",
        "cross-session",
    ):
        assert phrase in changed
        assert phrase not in plain


def test_methods_name_the_loss_and_optimizer_that_ran(results):
    config = resolve("physionet-cnn1d", "train.optimizer=sgd", "train.momentum=0.9")
    assert "cross-entropy and SGD (learning rate 0.0001, momentum 0.9" in methods(config, results)
    assert "mean squared error" in methods(config, results | {"task": "regression"})
    results["folds"][0]["details"]["own_methods"] = ["training_step", "configure_optimizers"]
    assert "with its own loss and its own optimizer for" in methods(config, results)


@pytest.mark.parametrize("name", MODELS)
def test_every_model_and_option_has_words(name, results):
    config = resolve(
        "demo", f"model.name={name}", "data.frequencies={left_hand: 9, right_hand: 11}"
    )
    unset = {key: 2 for key, value in config.model.options.items() if value is None}
    unset.pop("bands", None)
    filled = config.model_copy(update={"model": config.model.model_copy(update=unset)})
    for sentence in (model_sentence(own, results) for own in (config, filled)):
        if config.model.options.keys() <= MODELS[name].options.keys():
            assert not re.search(r"[][{}_=]|set to|True|False|None", sentence)
        assert all(
            any(work.label == label for work in cited_in(sentence))
            for label in re.findall(r"\(([^()]+, \d{4})\)", sentence)
        )


def test_options_without_effect_are_left_out(results):
    def sentence(*overrides):
        return model_sentence(resolve("demo", *overrides), results)

    assert "a first pooling by 4" in sentence("model.name=eegnet")
    assert "bands of 8 to 10, 10 to 15 and 15 to 30 Hz" in sentence("model.name=logpower")
    assert "spectrogram" in sentence("model.name=tangent_nca_lda", "model.band=sparsity")
    assert "spectrogram" not in sentence("model.name=tangent_nca_lda")
    assert "autoregressive" in sentence("model.name=connectivity_mlp")
    assert "autoregressive" not in sentence("model.name=connectivity_mlp", "model.measure=energy")
    results["task"] = "regression"
    assert "regressor was ridge regression" in sentence("model.name=tangent_lr")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["model.name=evoked_lda"], "an L2 penalty chosen by cross-validation"),
        (["model.name=bandpower_lr"], "an L2 penalty chosen by cross-validation"),
        (["model.name=tangent_lr", "model.penalty=3"], "3 times the L2 penalty chosen by"),
    ],
)
def test_a_ridge_penalty_is_chosen_and_not_set(settings, words, results):
    assert words in model_sentence(resolve("demo", *settings), results | {"task": "regression"})


def test_subjects_that_are_only_trained_on_count_too(simulated_run):
    split = {"scheme": "fixed", "test_subjects": [4]}
    run = simulated_run({"split": split}, "eyes_control=false")
    page = " ".join((run / "report.html").read_text(encoding="utf-8").split())
    assert "120 trials of 4 subjects" in page
    assert "120 trials · 4 subjects" in page


def test_a_paradigm_that_was_found_has_its_word(results):
    assert "to the stimulus" in methods(resolve("demo"), results | {"paradigm": "evoked"})


def test_a_search_is_told_by_what_the_folds_chose(results):
    search = {"data.band": [[1, 4], [8, 13], [13, 30]], "model.name": ["mdm", "csp_lda"]}
    for fold, band in zip(results["folds"], search["data.band"][1:], strict=True):
        best = {"data.band": band, "model.name": "csp_lda"}
        fold["details"]["search"] = {"best": best, "candidates": [{}] * 6}
    text = methods(resolve("physionet-csp_lda", {"search": search}), results)
    assert "among 6 candidates" in text
    assert "In 1 fold, signals were filtered (band-pass 13 to 30 Hz" in text
    assert "The classifier was linear discriminant analysis" in text
    assert "1 to 4 Hz" not in text
    assert "minimum distance" not in text


def test_the_dataset_and_the_model_are_cited(results):
    cited = cited_in(methods(resolve("physionet-eegnet"), results))
    assert [work.surnames[0] for work in cited] == ["Goldberger", "Lawhern", "Schalk"]


def test_the_bibliography_lists_every_reference():
    page = " ".join((ROOT / "docs" / "bibliography.md").read_text(encoding="utf-8").split())
    for work in REFERENCES.values():
        assert f"- {work.byline} *{work.title}.* {work.venue}." in page
    assert len(re.findall(r"\(\d{4}\)\. \*", page)) == len(REFERENCES)


def test_what_the_code_and_presets_cite_is_a_reference():
    files = [*(ROOT / "eegdl" / "models").rglob("*.py"), *presets().values()]
    text = " ".join(file.read_text(encoding="utf-8") for file in files)
    cited = {" ".join(found) for found in re.findall(r"\(([A-Z]\w+)(?: et al.)? (\d{4})\)", text)}
    assert {"Scopel 2020", "Lawhern 2018"} <= cited <= REFERENCES.keys()
