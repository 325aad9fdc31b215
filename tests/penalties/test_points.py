"""`points=`: the neighbours of a mesh, against grids, integrals and brute force."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from adjfree import InputError, solve
from adjfree.api.geometry import checked_geometry
from adjfree.penalties import Smooth, TotalVariation

RNG = np.random.default_rng(0)
CLOUD = RNG.random((1500, 2))


def grid(*shape):
    return np.indices(shape).reshape(len(shape), -1).T.astype(float)


def rows(penalty, points):
    (L,) = penalty.operators_on(checked_geometry((len(points),), points=points))
    return L


def denoised(b, penalty="smooth", **options):
    result = solve(lambda x: x, b, np.shape(b), penalty=penalty, strength=0.6, rng=0, **options)
    assert result.converged
    return result.x


@pytest.mark.parametrize(
    ("shape", "units", "penalty"),
    [
        ((30,), 1e-9, "tv"),
        ((30,), 7, "smooth"),
        ((9, 12), 0.1, "smooth"),
        ((20, 14), [1e3, 1e-3], "smooth"),
        ((60, 3), [30, 1], "smooth"),
        ((4, 5, 6), 1, "smooth"),
    ],
)
def test_a_shuffled_grid_gives_the_answer_of_the_grid(shape, units, penalty):
    rng = np.random.default_rng(1)
    b, order = rng.standard_normal(shape), rng.permutation(np.prod(shape))
    x = denoised(b.ravel()[order], penalty, points=(grid(*shape)[order] + 100) * units)
    assert_allclose(x, denoised(b, penalty).ravel()[order], atol=2e-3)


@pytest.mark.parametrize(("penalty", "power"), [(Smooth(), 2), (TotalVariation(), 1)])
@pytest.mark.parametrize("k", [1, 2, 3])
def test_a_slope_costs_the_same_where_points_are_ten_times_as_dense(penalty, power, k):
    points = np.random.default_rng(k).random((5500, k))
    points[:5000, 0] -= 1
    L, slope = rows(penalty, points), points[:, -1]
    costs, is_dense = np.abs(L @ slope) ** power, abs(L) @ points[:, 0] < 0
    assert costs[is_dense].sum() == pytest.approx(costs[~is_dense].sum(), rel=0.15)


def test_a_gap_on_a_line_is_bridged_linearly():
    t = np.random.default_rng(2).permutation(np.linspace(0, 1, 20) ** 2)
    ends = np.array([t == 0, t == 1], float)
    x = solve(ends, [0, 1], points=t, penalty="smooth", strength=1e-4).x
    assert_allclose(x, t, atol=1e-3)


@pytest.mark.parametrize("units", [[100, 1], [1e-6, 1e3]])
def test_mixed_units_give_the_same_neighbours(units):
    square = np.vstack([CLOUD, [0, 0], [1, 1]])
    assert abs(rows(Smooth(), square * units) - rows(Smooth(), square)).max() < 1e-6


@pytest.mark.parametrize(
    "points",
    [
        np.vstack([CLOUD[:50]] * 30),
        np.vstack([grid(9, 9), grid(9, 9) + np.array([1e-7, 0])]),
        (CLOUD[:12, None] + 1e-4 * CLOUD[None, :40]).reshape(-1, 2),
        np.c_[CLOUD[:200, 0], 2 * CLOUD[:200, 0], np.ones(200)],
        np.array([[0, 0, 0], [1, 2, 3]]),
    ],
    ids=["copies", "nearly copies", "clusters", "a line in space", "two"],
)
def test_only_a_constant_is_free_of_charge(points):
    L = rows(Smooth(), points)
    assert np.isfinite(L.data).all()
    assert_allclose(L @ np.ones(len(points)), 0, atol=1e-12)
    assert connected_components(abs(L.T @ L) > 0)[0] == 1


def test_no_edge_crosses_a_slit():
    points = grid(21, 20)
    points = points[(abs(points[:, 0] - 10) > 2) | (points[:, 1] < 3)]
    graph = checked_geometry((len(points),), points=points).graph
    assert_allclose(graph.lengths, 1)


def test_the_nearest_are_in_the_same_channel_and_begin_with_the_unknown():
    points = np.vstack([CLOUD[:40], *[CLOUD[:1]] * 8])
    nearest = checked_geometry((48, 2), -1, points).nearest(5)
    assert_array_equal(nearest[:, 0], np.arange(96))
    assert (nearest % 2 == nearest[:, :1] % 2).all()
    distances = cdist(points, points).repeat(2, axis=0)
    assert_allclose(np.take_along_axis(distances, nearest // 2, 1), np.sort(distances)[:, :5])


@pytest.mark.parametrize("for_each_unknown", [False, True])
def test_channels_share_the_points(for_each_unknown):
    b, points = CLOUD[100:140], CLOUD[:40]
    apart = np.column_stack([denoised(column, points=points) for column in b.T])
    given = points.repeat(2, axis=0) if for_each_unknown else points
    assert_allclose(denoised(b, points=given, channel_axis=1), apart, atol=1e-4)


def test_labelled_points_follow_the_labels_of_x():
    A, b = pd.DataFrame(np.eye(20)), CLOUD[50:70, 0]
    table = pd.DataFrame(CLOUD[:20], columns=["east", "north"]).sample(frac=1, random_state=0)
    x = solve(A, b, points=table, penalty="smooth", strength=0.6).x
    assert_allclose(x, denoised(b, points=CLOUD[:20]), atol=1e-4)


def test_a_checkpoint_belongs_to_its_points(tmp_path):
    options = {"x_shape": 9, "checkpoint": tmp_path / "run"}
    solve(np.cumsum, np.ones(9), points=CLOUD[:9], **options)
    with pytest.raises(InputError, match="differs in points"):
        solve(np.cumsum, np.ones(9), points=CLOUD[1:10], **options)


@pytest.mark.parametrize(
    ("shape", "points", "words"),
    [
        (8, CLOUD[:8].T, "transpose"),
        (8, CLOUD[:7], "takes 8 rows"),
        (8, np.ones((8, 4)), "1 to 3 coordinates"),
        (8, 3.0, "takes 8 rows"),
        ((4, 2), CLOUD[:4, :1], "channel_axis"),
        (8, np.ones((8, 2)), "one place"),
        (8, CLOUD[:8] * np.nan, "NaN"),
        (8, CLOUD[:8, 0] * 1j, "real"),
    ],
)
def test_bad_points_are_refused(shape, points, words):
    with pytest.raises(InputError, match=words):
        solve(np.eye(8), np.ones(8), shape, points=points)
