"""What eegdl uses of MNE and Dask beyond their public interfaces. These fail when it moves."""

import mne
import numpy as np
from distributed import Client, get_worker
from edfio import Edf, EdfSignal

from eegdl.data.readers.formats.edf import applied_gains
from eegdl.data.sources.moabb_access import private_mne_settings
from eegdl.training.runners.cluster import is_wanted


def test_mne_tells_by_what_it_scaled_each_channel(tmp_path):
    signals = [
        EdfSignal(np.arange(100.0), 100, label=name, physical_dimension=unit)
        for name, unit in (("C3", "uV"), ("C4", "mV"))
    ]
    Edf(signals).write(tmp_path / "a.edf")
    raw = mne.io.read_raw_edf(tmp_path / "a.edf", verbose="error")
    np.testing.assert_allclose(applied_gains(raw), [1e-6, 1e-3])


def test_mne_can_be_given_a_throwaway_configuration_file(tmp_path):
    usual = mne.get_config_path()
    with private_mne_settings(tmp_path):
        assert mne.get_config_path() != usual
    assert mne.get_config_path() == usual


def test_a_dask_worker_tells_whether_a_task_is_wanted():
    def ask():
        worker = get_worker()
        return is_wanted(worker, worker.get_current_task()), is_wanted(worker, "another")

    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(
        processes=False, n_workers=1, worker_dashboard_address="127.0.0.1:0", **loopback
    ) as client:
        assert client.submit(ask).result() == (True, False)
