"""The shipped models open, agree with their weights, and decode recordings they have not seen."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import mannwhitneyu

import eegdl
from eegdl.configuration.resolution import resolve
from eegdl.deploy.onnx.model import OnnxModel
from eegdl.models.decoder import Decoder

FOLDER = Path(__file__).parent.parent / "checkpoints"
FIRST_RELEASE = "105029409009c111b211f2cd6fc8d2be5a3332c3"
NETWORKS = ["physionet-best", "physionet-sensorimotor"]
SPLIT = ["data.subjects=1-87,90,91,93-99", "split.scheme=fixed", "split.test_subjects=90,91,93-99"]
each_network = pytest.mark.parametrize("name", NETWORKS)


def test_the_folder_stays_under_five_megabytes():
    assert sum(path.stat().st_size for path in FOLDER.iterdir()) < 5e6


def assert_alike(folder, name):
    decoder, exported = Decoder.load(folder / f"{name}.pt"), OnnxModel.open(folder / f"{name}.onnx")
    shape = (8, len(exported.card.channels), exported.card.n_times)
    raw = np.random.default_rng(0).normal(0, 20, shape).astype(np.float32)
    np.testing.assert_allclose(decoder.probabilities(raw), exported.probabilities(raw), atol=1e-4)


@each_network
def test_the_weights_give_what_the_onnx_file_gives(name):
    assert_alike(FOLDER, name)


@each_network
def test_the_files_of_the_first_release_still_open(name, tmp_path):
    for file in (f"{name}.pt", f"{name}.onnx"):
        command = ["git", "-C", FOLDER, "show", f"{FIRST_RELEASE}:checkpoints/{file}"]
        shown = shutil.which("git") and subprocess.run(command, capture_output=True, check=False)
        if not shown or shown.returncode:
            pytest.skip("This copy of the project lacks its history.")
        (tmp_path / file).write_bytes(shown.stdout)
    assert_alike(tmp_path, name)


@each_network
def test_the_weights_come_from_the_preset_as_it_stands(name):
    stored, preset = Decoder.load(FOLDER / f"{name}.pt").config, resolve(name, *SPLIT)
    left_out = {"data": {"path"}, "eyes_control": True}
    assert stored.model_dump(mode="json", exclude=left_out) == preset.model_dump(
        mode="json", exclude=left_out
    )


@pytest.mark.parametrize("name", [*NETWORKS, "physionet-motor-online"])
def test_the_model_card_gives_the_score_that_the_file_holds(name):
    card = OnnxModel.open(FOLDER / f"{name}.onnx").card
    assert (card.learnt_from.subjects, card.data.align) == (87, resolve(name).data.align)
    assert f"{100 * card.score['value']:.1f} %" in (FOLDER / "README.md").read_text("utf-8")


def luck(file, recordings):
    """How often guessing would rank the right-hand trials as far above the others."""
    rows = eegdl.predict(FOLDER / file, *recordings)["predictions"]
    right, left = (
        [row["p_right_hand"] for row in rows if row["label"] == label]
        for label in ("right_hand", "left_hand")
    )
    return mannwhitneyu(right, left, alternative="greater").pvalue


@pytest.mark.parametrize(
    "file", [*(f"{name}.pt" for name in NETWORKS), "physionet-motor-online.onnx"]
)
def test_the_training_recordings_are_decoded_far_beyond_luck(file, real_data):
    recordings = sorted((real_data / "physionet").glob("S00[1-7]/*R04.edf"))
    assert len(recordings) == 7
    assert luck(file, recordings) < 1e-5


def test_executed_movements_are_decoded_although_training_saw_none(real_data):
    """These 15 trials are too few to tell the weaker sensorimotor models from luck."""
    assert luck("physionet-best.pt", [real_data / "physionet/S001/S001R03.edf"]) < 0.01
