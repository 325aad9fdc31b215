"""`plot` draws what suits the result."""

import io
import subprocess
import sys

import numpy as np
import pytest

import adjfree
from adjfree.posterior.rounding import with_error


def drawn(result, spread=None):
    """The panels by their titles, once the figure has been rendered."""
    figure = adjfree.plot(result, spread)
    figure.savefig(io.BytesIO(), dpi=20)
    return {axes.get_title(): axes for axes in figure.axes if axes.get_title()}


def test_a_curve_has_its_band_the_fit_and_the_strength():
    b = np.sin(np.arange(60) / 8) + 0.1 * np.random.default_rng(0).standard_normal(60)
    b[7] = np.nan
    result = adjfree.solve(2 * np.eye(60), b, weights=3 * np.isfinite(b), penalty="smooth")
    spread = adjfree.uncertainty(result)
    x, data, _, strength = drawn(result, spread).values()
    band = x.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx((result.x + 1.96 * spread.std).max())
    np.testing.assert_allclose(data.lines[0].get_ydata(), b)
    np.testing.assert_allclose(data.lines[1].get_ydata(), 2 * result.x + 0 * b)
    assert strength.lines[1].get_xdata()[0] == result.strength


def test_an_image_comes_with_one_of_its_errors():
    b = np.random.default_rng(1).random((6, 8))
    result = adjfree.solve(np.cumsum, b.ravel(), x_shape=(6, 8), damp=0.1, solver="capture")
    spread = adjfree.uncertainty(result)
    panels = drawn(result, spread)
    np.testing.assert_array_equal(panels["x"].images[0].get_array(), result.x)
    np.testing.assert_array_equal(panels["standard error of x"].images[0].get_array(), spread.std)


def test_names_stay_text_and_an_undetermined_value_says_so():
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame({r"$\bad{$": [1.0, 1, 1], "unused": [0.0, 0, 0]})
    result = adjfree.solve(table, [1.0, 2, 3])
    axes = drawn(result, adjfree.uncertainty(result))["x, with 95% intervals"]
    labels = [label.get_text() for label in axes.get_yticklabels()]
    assert labels == [r"$\bad{$ = 2.00 ± 0.58", "unused = 0 ± inf"]


def test_each_array_of_a_dict_has_its_own_panel():
    x0 = {"gain": 0.0, "field": np.zeros((3, 4), complex)}
    result = adjfree.solve(lambda x: x["field"] + x["gain"], np.ones((3, 4)) * 1j, x0=x0)
    assert list(drawn(result)) == ["x", "|field|", "data", "fit", "course of the run"]


def test_a_mesh_is_drawn_at_its_points():
    points = np.random.default_rng(2).random((40, 2))
    result = adjfree.solve(np.eye(40), points[:, 0], points=points, penalty="smooth", strength=1)
    np.testing.assert_array_equal(drawn(result)["x"].collections[0].get_offsets(), points)


def test_the_spread_of_another_result_is_refused():
    one, other = (adjfree.solve(np.eye(5, d), np.ones(5)) for d in (2, 3))
    with pytest.raises(adjfree.InputError, match="another result"):
        adjfree.plot(one, adjfree.uncertainty(other))


def test_importing_adjfree_does_not_load_matplotlib():
    code = "import sys, adjfree; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.23456, 0.0123, "1.235 ± 0.012"),
        (12345.6, 1234.0, "12300 ± 1200"),
        (-3.21e-9, 4e-11, "-3.210e-09 ± 4.0e-11"),
        (0.001, 5.0, "0.001 ± 5.0"),
        (2.0, 0.0, "2 ± 0"),
    ],
)
def test_a_value_has_the_digits_that_its_error_allows(value, error, text):
    assert with_error(value, error) == text
