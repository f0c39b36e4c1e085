from eegdl.signal.positions import eye_leads


def test_eye_leads():
    leads = eye_leads(["Fp1", "Fp2", "F7", "F8", "Cz"], n_eog=1)
    assert leads.tolist() == [[0, 0, 0, 0, 0, 1], [0.5, 0.5, 0, 0, 0, 0], [0, 0, 1, -1, 0, 0]]
    assert eye_leads(["F7", "Cz", "F8"]).tolist() == [[0.5, 0, 0.5], [1, 0, -1]]
    assert eye_leads(["C3", "Cz", "C4"]).shape == (0, 3)


def test_gaze_comes_from_farther_pairs_only_when_asked_and_needed():
    assert eye_leads(["Fp2", "Fp1"]).tolist() == [[0.5, 0.5]]
    assert eye_leads(["Fp2", "Fp1"], farther=True).tolist() == [[0.5, 0.5], [-1, 1]]
    assert eye_leads(["F7", "F8", "Fp1", "Fp2"], farther=True)[1].tolist() == [1, -1, 0, 0]
