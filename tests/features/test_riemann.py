import numpy as np
import pytest
from pyriemann import classification, tangentspace
from pyriemann.geometry.mean import mean_riemann

from eegdl.features.covariance import Covariances
from eegdl.features.riemann import MDM, TangentSpace
from eegdl.features.threads import idle_cores
from support.rhythms import planted

SIGNAL, LABELS, _ = planted(n_classes=3)
MATRICES = Covariances().transform(SIGNAL)


def test_tangent_vectors_match_pyriemann():
    expected = tangentspace.TangentSpace().fit_transform(MATRICES)
    np.testing.assert_allclose(TangentSpace().fit_transform(MATRICES), expected, atol=2e-3)


def test_mdm_matches_pyriemann():
    names = np.array(["c", "a", "b"])[LABELS]
    ours, theirs = MDM().fit(MATRICES, names), classification.MDM().fit(MATRICES, names)
    np.testing.assert_allclose(
        ours.predict_proba(MATRICES), theirs.predict_proba(MATRICES), atol=2e-3
    )
    assert (ours.predict(MATRICES) == theirs.predict(MATRICES)).all()


@pytest.mark.parametrize("spread", [0.3, 1.5])
def test_the_mean_is_pyriemanns_and_idle_cores_change_nothing(spread):
    rng = np.random.default_rng(0)
    samples = np.exp(rng.normal(0, spread, (401, 12, 1))) * rng.normal(size=(401, 12, 20))
    matrices = samples @ samples.swapaxes(1, 2)
    alone = TangentSpace().fit(matrices)
    expected = mean_riemann(matrices, tol=12e-3)
    np.testing.assert_allclose(alone.reference_, expected, atol=1e-7 * expected.max())
    with idle_cores(3):
        shared = TangentSpace().fit_transform(matrices)
    np.testing.assert_array_equal(shared, alone.transform(matrices))
