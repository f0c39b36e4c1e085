import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from scipy.stats import wilcoxon

import eegdl
from eegdl.analysis import flow
from eegdl.cli.main import main
from eegdl.errors import EegdlError
from eegdl.features.connectivity import Connectivity
from support.chain import SFREQ, chain_coefficients, simulate

SIMULATED = {"data": {"source": "simulated", "subjects": "1-2", "runs": 1, "channels": "C3,C4,O1"}}


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """In class "drive" alone, C3 starts to drive F3 at the cue; F3 always drives O1."""
    folder = tmp_path_factory.mktemp("flow")
    trials = 10 * simulate(chain_coefficients(first=0), 80, 384)
    trials[:40, :, 128:] = 10 * simulate(chain_coefficients(), 40, 256, seed=1)
    labels = np.repeat(["drive", "idle $^$"], 40)
    file = folder / "trials.npz"
    np.savez(file, X=trials, y=labels, sfreq=SFREQ, channels=["C3", "F3", "O1"], tmin=-1.0)
    config = {"data": {"source": "files", "path": str(file), "window": [0, 2]}}
    return eegdl.connectivity(config, out=folder), folder


def test_the_planted_path_alone_survives_correction(planted):
    result, folder = planted
    table = pd.read_csv(folder / "paths.csv")
    found = table[table["p_fdr"] < 0.01]
    assert found[["class", "band", "source", "target"]].to_numpy().tolist() == [
        ["drive", band, "C3", "F3"] for band in ("alpha", "beta", "gamma")
    ]
    assert (found["change"] > 0.1).all()
    assert (result["n_tests"], result["n_significant_fdr"], result["order"]) == (36, 3, 2)
    assert result == json.loads((folder / "connectivity.json").read_text())
    assert imread(folder / "flow.png").std() > 0.02


def test_lobes_count_the_paths(planted):
    lobes = pd.read_csv(planted[1] / "lobes.csv")
    assert (lobes["paths"].sum(), lobes["rose_fdr"].sum(), lobes["fell_fdr"].sum()) == (36, 3, 0)
    risen = lobes.loc[lobes["rose_fdr"] > 0, ["source_lobe", "target_lobe"]]
    assert risen.drop_duplicates().to_numpy().tolist() == [["sensorimotor", "frontal"]]


@pytest.mark.parametrize("measure", ["pdc", "dtf", "coherence", "energy"])
def test_a_longer_task_is_no_change_in_itself(measure):
    trials = np.random.default_rng(0).standard_normal((300, 8, 512))
    step = Connectivity(SFREQ, measure, order=2)
    before, during = trials[..., :128], flow.task_pieces(trials[..., 128:], 128)
    p = flow.signed_rank(flow.band_means(step, during) - flow.band_means(step, before))
    assert np.mean(p < 0.05) < 0.15


def test_the_pieces_cover_the_task():
    task = np.tile(np.arange(25), (3, 1, 1))
    assert set(flow.task_pieces(task, 10).ravel()) == set(range(25))


@pytest.mark.parametrize("n_pairs", [12, 80])
def test_p_values_match_single_tests(n_pairs):
    differences = np.random.default_rng(0).normal(0.3, 1, (n_pairs, 3)) * [1, 1, 0]
    expected = [wilcoxon(column).pvalue for column in differences.T[:2]]
    np.testing.assert_allclose(flow.signed_rank(differences), [*expected, 1])


def test_the_command_takes_any_preset_and_says_what_its_tests_rest_on(tmp_path, capsys):
    settings = ["data.subjects=1-2", "data.channels=C3,C4", "data.band=[8,30]"]
    options = ["model.measure=energy", "--pairs", "subjects", "--out", str(tmp_path)]
    assert not main(["connectivity", "demo", *settings, *options])
    assert "no p-value can fall below 0.01" in capsys.readouterr().out
    result = json.loads((tmp_path / "connectivity.json").read_text())
    assert result["bands"] == {"alpha": [8, 14], "beta": [15, 30]}
    assert result["n_pairs"] == {"left_hand": 2, "right_hand": 2}


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ("data.window=[-2,0]", "holds no task"),
        ("data.window=[0,0.1]", "Widen"),
        ("data.align=euclidean", "data.align=none"),
        ("data.band=[1,4]", "every band"),
    ],
)
def test_settings_that_leave_nothing_to_compare_are_refused(setting, complaint, tmp_path):
    with pytest.raises(EegdlError, match=complaint):
        eegdl.connectivity(SIMULATED, setting, out=tmp_path)
