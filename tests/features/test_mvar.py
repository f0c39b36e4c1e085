import numpy as np
import pytest

from eegdl.errors import EegdlError
from eegdl.features.mvar import dtf, fit_mvar, pdc
from support.chain import FIRST_LINK, OWN_PAST, SECOND_LINK, SFREQ, chain_coefficients, simulate

FREQUENCIES = np.arange(1.0, 46.0)


@pytest.fixture(scope="module")
def trials():
    return simulate(chain_coefficients(), 20, 2000)


def closed_forms():
    """PDC and DTF of the chain, (frequency, target, source), worked out by hand."""
    z = np.exp(-2j * np.pi * FREQUENCIES / SFREQ)
    own = np.abs(1 - OWN_PAST[0] * z - OWN_PAST[1] * z**2)
    a, b = np.full_like(own, FIRST_LINK), np.full_like(own, SECOND_LINK)
    zero, one = 0 * own, 0 * own + 1
    first, second = np.hypot(own, a), np.hypot(own, b)
    direct = [[own / first, zero, zero], [a / first, own / second, zero], [zero, b / second, one]]
    middle, last = a**2 + own**2, (a * b) ** 2 + (b * own) ** 2 + own**4
    total = [
        [one, zero, zero],
        [a**2 / middle, own**2 / middle, zero],
        [(a * b) ** 2 / last, (b * own) ** 2 / last, own**4 / last],
    ]
    return {pdc: np.moveaxis(direct, -1, 0), dtf: np.moveaxis(total, -1, 0)}


@pytest.mark.parametrize("measure", [pdc, dtf])
def test_flow_matches_its_closed_form(measure, trials):
    truth = closed_forms()[measure]
    exact = measure(chain_coefficients()[None], FREQUENCIES, SFREQ)[0]
    np.testing.assert_allclose(exact, truth, atol=1e-12)
    fitted = measure(fit_mvar(trials)[0], FREQUENCIES, SFREQ).mean(axis=0)
    np.testing.assert_allclose(fitted, truth, atol=0.05)


def test_only_dtf_shows_the_indirect_flow_and_nothing_flows_back(trials):
    coefficients, _ = fit_mvar(trials)
    direct, total = (f(coefficients, FREQUENCIES, SFREQ).mean(axis=(0, 1)) for f in (pdc, dtf))
    assert direct[2, 0] < 0.05
    assert total[2, 0] > 0.15
    for flow in (direct, total):
        assert min(flow[1, 0], flow[2, 1]) > 0.2
        assert np.triu(flow, 1).max() < 0.05


@pytest.mark.parametrize("order", [1, 2, 5])
def test_aic_finds_the_order(order):
    coefficients = np.zeros((order, 3, 3))
    coefficients[-1] = chain_coefficients()[0]
    _, orders = fit_mvar(simulate(coefficients, 30, 600))
    assert np.mean(orders == order) >= 0.85
    assert orders.min() == order


def test_a_fixed_order_is_least_squares(trials):
    x = trials[0] - trials[0].mean(axis=1, keepdims=True)
    past = np.vstack([x[:, 3 - lag : -lag] for lag in (1, 2, 3)])
    expected = np.linalg.lstsq(past.T, x[:, 3:].T)[0].T
    coefficients, orders = fit_mvar(trials[:1], order=3, ridge=0)
    np.testing.assert_allclose(np.hstack(coefficients[0]), expected, atol=1e-7)
    assert orders.tolist() == [3]


def test_unit_and_offset_do_not_matter(trials):
    np.testing.assert_allclose(fit_mvar(trials * 1e-3 + 50)[0], fit_mvar(trials)[0], atol=1e-7)


def test_aic_is_not_misled_by_copied_and_flat_channels(trials):
    padded = np.concatenate([trials, trials, 0 * trials], axis=1)
    assert np.median(fit_mvar(padded)[1]) == 2


@pytest.mark.parametrize("order", ["aic", 4])
def test_many_channels_on_a_short_rank_deficient_window(order):
    trials = np.random.default_rng(0).standard_normal((2, 64, 80))
    trials -= trials.mean(axis=1, keepdims=True)
    trials[:, 1], trials[:, 2], trials[1] = trials[:, 0], 0, 0
    coefficients, _ = fit_mvar(trials, order)
    np.testing.assert_allclose((pdc(coefficients, FREQUENCIES, SFREQ) ** 2).sum(axis=-2), 1)
    np.testing.assert_allclose(dtf(coefficients, FREQUENCIES, SFREQ).sum(axis=-1), 1)


@pytest.mark.parametrize("order", [0, 30])
def test_an_impossible_order_is_refused(order):
    with pytest.raises(EegdlError, match=r"model\.order"):
        fit_mvar(np.ones((1, 3, 40)), order)
