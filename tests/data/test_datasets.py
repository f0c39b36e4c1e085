import numpy as np
import pytest

from eegdl.configuration import resolve
from eegdl.data.datasets import BCIIV2aDataModule, BCIIV2bDataModule, PhysioNetDataModule
from eegdl.data.trials.loading import load_raw
from eegdl.errors import EegdlError
from support import graz


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two subjects of 2a and 2b: eight trials a session, of which the first is flagged."""
    root, rng = tmp_path_factory.mktemp("bnci"), np.random.default_rng(0)
    for subject in (1, 2):
        for kind, sessions in [("T", 3), ("E", 2)]:
            run = graz.planted_run(rng, 25, [1, 2, 3, 4] * 2, 2, [0])
            graz.write_bnci(root / f"A0{subject}{kind}.mat", [run], list("abcd"))
            runs = [graz.planted_run(rng, 6, [1, 2] * 4, 3, [0]) for _ in range(sessions)]
            graz.write_bnci(root / f"B0{subject}{kind}.mat", runs, list("ab"))
    return root


@pytest.mark.parametrize(
    ("kind", "shape"), [(BCIIV2aDataModule, (14, 22, 750)), (BCIIV2bDataModule, (35, 3, 750))]
)
def test_one_subject_is_held_out_and_trials_are_normalised(folder, kind, shape):
    module = kind(folder, subjects="1-2", fold=1, batch_size=64)
    ((signal, _),) = module.test_dataloader()
    assert signal.shape == shape
    np.testing.assert_allclose(signal.std(dim=(1, 2)), 1, atol=1e-3)
    assert set(module.trials.table["subject"].iloc[module.fold.test]) == {"2"}


def test_the_competitions_split_of_2b(folder):
    split = {"scheme": "cross_session", "test_sessions": "E"}
    module = BCIIV2bDataModule(folder, subjects=1, split=split)
    sessions = module.trials.table["session"]
    assert set(sessions.iloc[module.fold.train]) == {"01T", "02T", "03T"}
    assert set(sessions.iloc[module.fold.test]) == {"04E", "05E"}


@pytest.mark.parametrize(
    ("preset", "sessions", "count"),
    [
        ("bciiv2a-cnn1d", "E T", 12),
        ("bciiv2a-4class-cnn1d", "E T", 28),
        ("bciiv2b-cnn1d", "01T 02T 03T 04E 05E", 70),
        ("bciiv2b-feedback-cnn1d", "03T 04E 05E", 42),
        ("bciiv2b-nofeedback-cnn1d", "01T 02T", 28),
    ],
)
def test_presets_choose_their_trials_and_count_the_flagged(folder, preset, sessions, count):
    trials = load_raw(resolve(preset, {"data": {"path": str(folder), "subjects": "1-2"}}).data)
    assert (sorted(set(trials.table["session"])), len(trials)) == (sessions.split(), count)
    assert sum(item["count"] for item in trials.dropped) == 2 * len(sessions.split())


def test_real_physionet_on_a_mesh(real_data):
    module = PhysioNetDataModule(real_data, subjects="1-2", layout="mesh10x11", split={"folds": 2})
    signal, labels = next(iter(module.train_dataloader()))
    assert signal.shape == (32, 10, 11, 480)
    assert set(labels.tolist()) == {0, 1}
    assert len(module.trials) == 90


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"subject": 1}, "Did you mean 'subjects'"),
        ({"task": "dreamt"}, "task.*imagined"),
        ({"band": [30, 8]}, "band"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, settings, message):
    with pytest.raises(EegdlError, match=message):
        PhysioNetDataModule(tmp_path, **settings)
