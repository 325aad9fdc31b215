"""Simulators as they are: they crash, print few digits, stop early and mix their units."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from adjfree import OperatorError, solve_nonlinear
from tests.nonlinear.decay import DATA, START, TIMES, TRUTH, Watched, decay, excess


def printed(values):
    return np.array([float(f"{value:.6g}") for value in values])


def crashing(x):
    if not 0 <= x[1] <= 1000:
        raise RuntimeError("the mesh is tangled")
    return decay(x)


def stopping_early(x):
    target, guess = decay(x), np.zeros(len(TIMES))
    while np.abs(target - guess).max() > 200:
        guess += 0.3 * (target - guess)
    return guess


def single(x):
    height, rate, offset = x.astype(np.float32)
    return height * np.exp(-rate * TIMES.astype(np.float32)) + offset


def integrated(x):
    course = solve_ivp(lambda _, y: -x[1] * y, TIMES[[0, -1]], x[:1], t_eval=TIMES, rtol=1e-4)
    return course.y[0] + x[2]


def sampled(x, share):
    scatter = np.random.default_rng(np.frombuffer(x.tobytes(), np.uint32)).normal(0, share, 60)
    return decay(x) * (1 + scatter)


SIMULATORS = {
    "exact": decay,
    "crashes": crashing,
    "returns NaN": lambda x: decay(x) * (1 if 0 <= x[1] <= 1000 else np.nan),
    "prints six digits": lambda x: printed(decay(x)),
    "also reads six digits": lambda x: printed(decay(printed(x))),
    "prints whole numbers": lambda x: np.round(decay(x)),
    "float32": single,
    "stops early": stopping_early,
    "adapts its steps": integrated,
    "samples": lambda x: sampled(x, 1e-5),
    "takes few samples": lambda x: sampled(x, 1e-3),
}


@pytest.mark.parametrize("start", [START, [1e6, 0, 0], [0, 100, 0]], ids=str)
@pytest.mark.parametrize("name", SIMULATORS)
def test_a_decay_is_fitted_within_a_percent_of_the_best_residual(name, start):
    f = Watched(SIMULATORS[name])
    result = solve_nonlinear(f, DATA, start, rng=0)
    assert result.converged
    assert excess(result.x) < 0.01
    assert result.evaluations == len(f.points) < 200


@pytest.mark.parametrize(("name", "error"), [("exact", 1e-13), ("prints six digits", 1e-4)])
def test_the_default_tolerance_follows_the_noise(name, error):
    result = solve_nonlinear(SIMULATORS[name], decay(TRUTH), START, rng=0)
    assert result.status == "residual"
    assert result.x == pytest.approx(TRUTH, rel=error)


@pytest.mark.parametrize("failure", [np.nan, 1e300])
def test_steps_that_run_into_the_edge_of_what_f_takes(failure):
    """The best rate is 900, but the steepest way from the start leads below 750."""

    def f(x):
        return decay(x) if x[1] > 750 else np.full(60, failure)

    try:
        result = solve_nonlinear(f, decay([3e6, 900, 1e6]), [1e6, 1250, 0], rng=0)
    except OperatorError as error:
        result = error.result
    assert result.converged == np.allclose(result.x, [3e6, 900, 1e6])
    assert result.converged or not np.isnan(failure)


def test_the_message_counts_the_failures():
    f = Watched(crashing)
    result = solve_nonlinear(f, DATA, [3e5, 1000, 0], rng=0)
    failures = sum(not 0 <= x[1] <= 1000 for x in f.points)
    assert result.converged
    assert failures > 1
    assert f"{failures} evaluations of f failed" in result.message


@pytest.mark.parametrize(("name", "cause"), [("crashes", "tangled"), ("returns NaN", "NaN.*x0")])
def test_a_failure_at_the_start_is_an_error(name, cause):
    with pytest.raises(OperatorError, match=cause):
        solve_nonlinear(SIMULATORS[name], DATA, [1e6, -5, 0])


@pytest.mark.parametrize("lifetime", [13, 16])
def test_a_simulator_that_dies_leaves_the_best_x(lifetime):
    def dying(x):
        if len(f.points) > lifetime:
            raise OSError("the licence has expired")
        return decay(x)

    f = Watched(dying)
    with pytest.raises(OperatorError, match="licence") as caught:
        solve_nonlinear(f, DATA, START, rng=0)
    result = caught.value.result
    assert isinstance(caught.value.__cause__, OSError)
    assert result.status == "failed"
    assert result.residual_norm == pytest.approx(np.linalg.norm(decay(result.x) - DATA))
    assert excess(result.x) < excess(START) / 2


@pytest.mark.parametrize("units", [[1e-30, 1e12, 1e20], [1e15, 1e-9, 1e-15]], ids=str)
def test_the_units_of_the_unknowns_do_not_matter(units):
    result = solve_nonlinear(lambda x: decay(x / units), DATA, START * units, rng=0)
    assert result.converged
    assert excess(result.x / units) < 1e-9


def test_a_peak_is_found_at_a_date():
    date, times = 1.7e9, np.linspace(-10, 10, 81)

    def peak(x):
        return x[0] * np.exp(-(((times + date - x[1]) / x[2]) ** 2))

    result = solve_nonlinear(peak, peak([3, date + 1, 2]), [1, date, 3], rng=0)
    assert result.converged
    assert result.x - [0, date, 0] == pytest.approx([3, 1, 2], rel=1e-5)
