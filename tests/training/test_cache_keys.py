"""No setting may find what another setting left in the cache."""

import inspect
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from eegdl import EegdlError
from eegdl.configuration import resolve
from eegdl.configuration.keys import model_keys, source_keys
from eegdl.data.recording import Span
from eegdl.data.sources.simulated import Options, simulate
from eegdl.data.trials import cleaning
from eegdl.data.trials.loading import load_trials
from eegdl.models.catalog import MODELS
from eegdl.models.decoder import new_classifier
from eegdl.models.pipelines.cache import cached_features, split_pipeline, window_features
from eegdl.models.registry import is_network
from eegdl.models.signature import Signature
from eegdl.schema import DataConfig
from eegdl.schema.keys import choices
from eegdl.schema.run import SCHEMA_KEYS
from eegdl.signal.windows import window_index

BASE = {
    "data": {
        **{"source": "simulated", "subjects": 1, "runs": 1, "trials": 6, "sfreq": 80},
        **{"channels": ["C3", "Cz", "C4"], "window": [0, 2], "band": [4, 30]},
    }
}
BANDS = {"mu": [8, 12], "beta": [16, 24]}
VALUES = [
    *(True, False, 0.3, 2, 7, 25, 70, [0.5, 1.5], [1, 30], [[8, 12], [16, 24]]),
    *(["C4", "C3", "Cz"], ["right_hand", "left_hand"], {"left_hand": 10, "right_hand": 13}),
    *({"length": 1, "stride": 0.5}, {"length": 1, "stride": 0.25}),
    *(BANDS, dict(reversed(BANDS.items()))),
]
DATA_KEYS = {
    name: key
    for name, key in {**SCHEMA_KEYS, **source_keys("simulated")}.items()
    if name.startswith("data.") and name.count(".") == 1
}


def variants(name, key, *settings):
    """Yield the configurations with up to three values that the key takes."""
    count = 0
    for value in [*choices(key.annotation), *VALUES]:
        with suppress(EegdlError):
            if count < 3:
                yield resolve(BASE, *settings, {name: value})
                count += 1


def test_data_settings_that_share_a_cache_entry_give_the_same_trials(tmp_path, monkeypatch):
    def load(data, cache):
        monkeypatch.setenv("EEGDL_CACHE", str(tmp_path / cache))
        return load_trials(data)

    first = {load(resolve(BASE).data, "shared").key: resolve(BASE).data}
    shared = set()
    for name in sorted(DATA_KEYS.keys() - {"data.source", "data.ica"}):
        for number, config in enumerate(variants(name, DATA_KEYS[name])):
            with suppress(EegdlError):
                found = load(config.data, "shared")
                if first.setdefault(found.key, config.data) != config.data:
                    fresh = load(config.data, f"{name}-{number}")
                    np.testing.assert_array_equal(found.signal, fresh.signal, name)
                    assert found.table.equals(fresh.table), name
                    assert (found.classes, found.channels) == (fresh.classes, fresh.channels), name
                    shared.add(name)
    assert len(first) > 25
    assert {"data.layout", "data.sliding", "data.shuffle_labels"} <= shared


def test_ica_is_fitted_again_for_whatever_its_fit_reads(monkeypatch):
    fits, original = [], cleaning._fit
    monkeypatch.setattr(cleaning, "_fit", lambda *given: fits.append(original(*given)))
    recording = simulate(Options(trials=6, sfreq=64, blinks=True), ("left_hand", "right_hand"))
    recording = recording.pick([0, 1, 5, 11, 13])
    changes = [{}, {"signal": recording.signal * 2}, {"sfreq": 80.0}, {"breaks": (1500,)}]
    changes += [{"channels": recording.channels[::-1]}, {"bad": (Span(1, 2, "moved"),)}]
    for change in 2 * changes:
        cleaning.clean(replace(recording, **change), DataConfig(ica="fastica"))
    cleaning.clean(recording, DataConfig(ica="infomax"))
    assert len(fits) == len(changes) + 1


@pytest.mark.parametrize("model", [name for name in MODELS if not is_network(name)])
def test_cached_features_are_those_of_the_pipeline_at_hand(model):
    keys = {
        **model_keys(model),
        **{name: SCHEMA_KEYS[name] for name in ("data.sliding", "data.band")},
    }
    settings = [f"model.name={model}"]
    if "frequencies" in inspect.signature(MODELS[model].load()).parameters:
        keys["data.frequencies"] = SCHEMA_KEYS["data.frequencies"]
        settings.append("data.frequencies={left_hand: 8, right_hand: 11}")
    configs = [config for name in keys for config in variants(name, keys[name], settings)]
    checked = 0
    for config in configs:
        with suppress(EegdlError):
            trials = load_trials(config.data)
            steps, _ = split_pipeline(new_classifier(config, Signature.of(trials)).pipeline)
            windows = window_index(config.data.sliding, trials.frame.length, trials.sfreq)
            found = cached_features(steps, trials, windows)(np.arange(len(trials)))
            np.testing.assert_array_equal(found, window_features(steps, trials.signal, windows))
            checked += 1
    assert checked > 1
