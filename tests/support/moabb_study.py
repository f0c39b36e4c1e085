"""A MOABB evaluation on simulated data in which one channel tells the classes apart."""

import warnings


def evaluate_in_moabb(pipelines, folder, monkeypatch):
    """Return MOABB's cross-session results for two sessions of one subject."""
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(folder))
    monkeypatch.setenv("MNE_DATA", str(folder))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from moabb.datasets.fake import FakeDataset
        from moabb.evaluations import CrossSessionEvaluation
        from moabb.paradigms import LeftRightImagery

        class Rhythms(LeftRightImagery):
            def get_data(self, *args, **kwargs):
                signal, labels, table = super().get_data(*args, **kwargs)
                signal[labels == labels[0], 0] *= 2
                return signal, labels, table

        dataset = FakeDataset(["left_hand", "right_hand"], 2, 1, 1, seed=0)
        evaluation = CrossSessionEvaluation(Rhythms(), [dataset], hdf5_path=str(folder))
        return evaluation.process(pipelines)
