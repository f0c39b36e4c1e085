"""The shipped models open, agree with their weights, and decode recordings they have not seen."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import mannwhitneyu

import eegdl
from eegdl.configuration.resolution import resolve
from eegdl.deploy.onnx.model import OnnxModel
from eegdl.models.decoder import Decoder

FOLDER = Path(__file__).parent.parent / "checkpoints"
each_model = pytest.mark.parametrize("name", ["physionet-best", "physionet-sensorimotor"])


def test_the_folder_stays_under_five_megabytes():
    assert sum(path.stat().st_size for path in FOLDER.iterdir()) < 5e6


@each_model
def test_the_weights_give_what_the_onnx_file_gives(name):
    decoder, exported = Decoder.load(FOLDER / f"{name}.pt"), OnnxModel.open(FOLDER / f"{name}.onnx")
    shape = (8, len(exported.card.channels), exported.card.n_times)
    raw = np.random.default_rng(0).normal(0, 20, shape).astype(np.float32)
    np.testing.assert_allclose(decoder.probabilities(raw), exported.probabilities(raw), atol=1e-4)


@each_model
def test_the_weights_come_from_the_preset_as_it_stands(name):
    stored, preset = Decoder.load(FOLDER / f"{name}.pt").config, resolve(name, "data.subjects=1-20")
    left_out = {"data": {"path"}, "eyes_control": True}
    assert stored.model_dump(mode="json", exclude=left_out) == preset.model_dump(
        mode="json", exclude=left_out
    )


def luck(name, files):
    """How often guessing would rank the right-hand trials as far above the others."""
    rows = eegdl.predict(FOLDER / f"{name}.pt", *files)["predictions"]
    right, left = (
        [row["p_right_hand"] for row in rows if row["label"] == label]
        for label in ("right_hand", "left_hand")
    )
    return mannwhitneyu(right, left, alternative="greater").pvalue


@each_model
def test_the_training_recordings_are_decoded_far_beyond_luck(name, real_data):
    files = sorted((real_data / "physionet").glob("S00[1-7]/*R04.edf"))
    assert len(files) == 7
    assert luck(name, files) < 1e-9


def test_executed_movements_are_decoded_although_training_saw_none(real_data):
    """These 15 trials are too few to tell the weaker sensorimotor model from luck."""
    assert luck("physionet-best", [real_data / "physionet/S001/S001R03.edf"]) < 0.01
