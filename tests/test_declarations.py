"""What every declared model and key must keep to. A new one is checked without a new test."""

import inspect

import numpy as np
import pytest
import torch
from pydantic import TypeAdapter

import eegdl
from eegdl import EegdlError, models
from eegdl.configuration import as_plain, resolve
from eegdl.configuration.keys import source_keys, unused_keys
from eegdl.configuration.settings import flatten
from eegdl.data.sources.registry import SOURCES
from eegdl.models.catalog import MODELS
from eegdl.models.signature import Signature
from eegdl.schema import Config
from eegdl.schema.keys import Stage, choices
from eegdl.schema.run import SCHEMA_KEYS
from eegdl.storage import plain
from eegdl.workflows.listing import grouped

CHANNELS = ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz")
KEYS = {name: key for name, key in SCHEMA_KEYS.items() if not key.is_section}


@pytest.mark.parametrize("name", MODELS)
def test_a_model_is_listed_and_brings_its_defaults(name):
    spec, config = MODELS[name], resolve({"model": name, "data": {"source": "simulated"}})
    assert eegdl.list("models")["models"][name] == spec.summary
    assert grouped("models", [name]) == {spec.family.value: [name]}
    assert all(
        dict(flatten(as_plain(config)))[key] == value for key, value in spec.defaults.items()
    )
    assert spec.options.keys() <= spec.option_keys().keys() == config.model.options.keys()
    for key in spec.option_keys().values():
        assert inspect.Parameter.empty not in (key.annotation, key.default)
        TypeAdapter(key.annotation).validate_python(key.default)
        for condition in key.declared.matters_if:
            assert condition.decider in SCHEMA_KEYS or condition.decider[6:] in spec.option_keys()


@pytest.mark.parametrize("name", [name for name, spec in MODELS.items() if spec.is_network])
@pytest.mark.parametrize("classes", [("left_hand", "right_hand", "feet"), ("age",)])
def test_a_network_is_public_and_gives_one_output_per_class(name, classes):
    spec, config = MODELS[name], resolve("demo", f"model.name={name}", "data.layout=vector")
    assert getattr(models, spec.load().__name__) is spec.load()
    facts = Signature(classes, CHANNELS, 128.0, 384, 0).facts(config, seed=0)
    outputs = spec.build(facts, config.model.options)(torch.randn(3, 8, facts["n_times"]))
    assert outputs.shape == (3, len(classes))
    assert outputs.isfinite().all()


@pytest.mark.parametrize("name", [name for name, spec in MODELS.items() if spec.regression_phrase])
def test_a_pipeline_that_is_declared_to_predict_numbers_does(name):
    config, rng = resolve("demo", f"model.name={name}"), np.random.default_rng(0)
    facts = Signature(("age",), CHANNELS, 128.0, 128, 0).facts(config, seed=0)
    signal, ages = rng.normal(size=(20, 8, 128)), rng.uniform(20, 60, 20)
    predicted = MODELS[name].build(facts, config.model.options).fit(signal, ages).predict(signal)
    assert ((predicted > 0) & (predicted < 80)).all()


def test_every_key_is_described_and_its_conditions_name_keys():
    own = {name: key for source in SOURCES for name, key in source_keys(source).items()}
    for name, key in (KEYS | own).items():
        assert key.description.endswith("."), name
        for condition in (*key.declared.requires, *key.declared.matters_if):
            assert condition.decider in SCHEMA_KEYS, name
        if isinstance(key.declared.caveat, dict) and name != "data.source":
            assert key.declared.caveat.keys() <= set(choices(key.annotation)), name


def test_the_keys_of_a_section_that_cannot_be_searched_cannot_be_either():
    with pytest.raises(EegdlError, match="which trials, labels or subjects are scored"):
        resolve("demo", "search.data.reject.sd=2,3")


def test_a_users_reader_needs_trust_but_has_no_part_in_a_fit():
    config = Config.model_validate({"data": {"source": "files", "reader": "lab:read"}})
    assert (config.own_code(), config.own_training_code()) == ({"lab:read": "data.reader"}, {})


def test_a_key_that_does_not_apply_is_not_stored():
    config = resolve("demo", "model.name=csp_lda")
    stored = dict(flatten(as_plain(config))).keys()
    for name, key in KEYS.items():
        if key.declared.networks_only:
            assert unused_keys(config)[name] == "model.name"
            assert name not in stored


@pytest.mark.parametrize("name", [name for name in KEYS if name not in ("search", "model.search")])
def test_a_key_is_searched_only_where_it_changes_neither_labels_nor_folds(name):
    key = KEYS[name]
    if key.search_objection:
        with pytest.raises(EegdlError, match=f"{name} cannot be searched: "):
            resolve("demo", {"search": {name: [plain(key.default)]}})
    else:
        assert key.stage not in (Stage.SELECTION, Stage.FOLDS, Stage.RELABELLING, Stage.SCORING)
