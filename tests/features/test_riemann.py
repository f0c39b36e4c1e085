import numpy as np
from pyriemann import classification, tangentspace

from eegdl.features.covariance import Covariances
from eegdl.features.riemann import MDM, TangentSpace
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
