"""Medians and bands over runs that were recorded at different points."""

import io

import numpy as np

from adjfree.app.report.bands import band
from adjfree.app.report.figures import convergence_figure
from adjfree.app.tracking.layout import Curves


def decay(rate, cost):
    cost = np.array(cost)
    return cost, rate ** cost.astype(float)


def course(rate, *, error=True):
    cost, values = decay(rate, range(0, 200, 10))
    return Curves(cost, cost, cost, values, values if error else values * np.nan)


def test_the_band_of_geometric_decays_is_their_slowest_middle_and_fastest():
    found = band([decay(0.9, [0, 7, 40]), decay(0.5, [0, 40]), decay(0.8, [0, 3, 21, 40])])
    np.testing.assert_array_equal(found.cost, [0, 3, 7, 21, 40])
    expected = [rate**found.cost for rate in (0.5, 0.8, 0.9)]
    np.testing.assert_allclose([found.low, found.median, found.high], expected)


def test_a_run_that_has_ended_keeps_its_last_value():
    np.testing.assert_allclose(band([decay(0.5, [0, 2]), decay(0.9, [0, 5])]).low[-1], 0.25)


def test_zeros_and_overflows_leave_the_band_finite():
    cost = np.arange(3)
    found = band([(cost, np.array([1, 0.5, 0])), (cost, np.array([1, np.inf, np.nan]))])
    np.testing.assert_allclose([found.low, found.high], [[1, 0.5, 0], [1, 1, 1]], atol=1e-300)
    assert band([(cost, np.full(3, np.nan))]) is None


def test_a_diverging_run_does_not_flatten_the_others():
    figure = convergence_figure({"good": [course(0.99)], "bad": [course(30.0)]}, "evaluations")
    low, high = figure.axes[0].get_ylim()
    assert 0.01 < low < 0.99**190 < high <= 100


def test_labels_are_not_read_as_formulas_and_an_unknown_error_gets_no_panel():
    labels = [r"$\nonsense{$", "_hidden"]
    figure = convergence_figure(
        {label: [course(0.9, error=False)] for label in labels}, "iteration"
    )
    figure.savefig(io.BytesIO(), dpi=30)
    assert [text.get_text() for text in figure.legends[0].get_texts()] == labels
    assert [axes.get_ylabel() for axes in figure.axes] == ["relative residual"]
