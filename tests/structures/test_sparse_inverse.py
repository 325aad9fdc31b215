"""PDE solvers whose whole field is seen are learned exactly from a few dozen evaluations."""

import tracemalloc

import numpy as np
import pytest
import skfem
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve
from skfem.models.poisson import laplace, mass

import adjfree
from adjfree.api.learning import open_box
from adjfree.structures.sparse_inverse import SparseInverse
from adjfree.structures.thinning import survey_rows
from adjfree.testing import check_structure
from benchmarks.inverse_rows import element_solver, scattered_mesh, sources, transport_matrix
from tests.learning.operators import Counting, error_of

RNG = np.random.default_rng(0)
SHAPE, D = (30, 34), 30 * 34
TRANSPORT = transport_matrix(SHAPE)
MESH = scattered_mesh(600)


def solver(matrix, dtype=None):
    factors = splu(sparse.csc_array(matrix, dtype=dtype))
    return lambda x: factors.solve(x.ravel()).reshape(x.shape)


def periodic():
    rings = [2 * np.eye(n) - np.roll(np.eye(n), 1, 0) - np.roll(np.eye(n), -1, 0) for n in SHAPE]
    return sparse.kronsum(*rings[::-1]) + sparse.diags_array(0.05 * RNG.random(D))


def insulated(x):
    """The first row of nodes repeats the second, and its sources are ignored."""
    is_inner = np.arange(D) >= SHAPE[1]
    tie = sparse.eye_array(D) - sparse.eye_array(D, k=SHAPE[1])
    matrix = TRANSPORT.multiply(is_inner[:, None]) + tie.multiply(~is_inner[:, None])
    return spsolve(sparse.csc_array(matrix), is_inner * x.ravel()).reshape(SHAPE)


SOLVE = solver(TRANSPORT)
WAVES = transport_matrix(SHAPE, speed=0) - sparse.diags_array((300 + 20j) * (1 + RNG.random(D)))
# Name -> the operator, and the shape and the type of x.
GRIDS = {
    "transport": (SOLVE, SHAPE, "d"),
    "single": (solver(TRANSPORT, "f"), SHAPE, "f"),
    "flat": (SOLVE, (D,), "d"),
    "tiny": (solver(1e100 * TRANSPORT), SHAPE, "d"),
    "line": (solver(transport_matrix((900,))), (900,), "d"),
    "cube": (solver(transport_matrix((9, 10, 11))), (9, 10, 11), "d"),
    "Helmholtz": (solver(WAVES), SHAPE, "D"),
    "Helmholtz, real x": (solver(WAVES), SHAPE, "d"),
    "periodic": (solver(periodic()), SHAPE, "d"),
    "insulated": (insulated, SHAPE, "d"),
    "transposed": (lambda x: SOLVE(x).T, SHAPE, "d"),
    "two steps": (lambda x: SOLVE(SOLVE(x)), SHAPE, "d"),
    "b with the boundary": (lambda x: np.pad(SOLVE(x), 1), SHAPE, "d"),
    "x with the boundary": (lambda x: SOLVE(x[1:-1, 1:-1]), (32, 36), "d"),
}


@pytest.mark.parametrize(("function", "shape", "dtype"), GRIDS.values(), ids=GRIDS)
def test_a_solver_on_a_grid_is_learned_exactly(function, shape, dtype):
    model = adjfree.learn(counted := Counting(function), x0=np.zeros(shape, dtype), rng=0)
    assert (model.structure, model.exact) == ("sparse_inverse", True)
    assert counted.calls <= 80
    assert error_of(model, function, dtype) < (1e-5 if dtype == "f" else 1e-10)


def elements(mesh, element):
    basis = skfem.Basis(mesh, element)
    return element_solver(basis)[0], basis.doflocs.T


def time_step(implicitness):
    basis = skfem.Basis(MESH, skfem.ElementTriP1())
    stiffness, masses = 0.02 * laplace.assemble(basis), mass.assemble(basis)
    implicit = solver(masses + implicitness * stiffness)
    return lambda x: implicit((masses - (1 - implicitness) * stiffness) @ x), MESH.p.T


def given_boundary():
    basis = skfem.Basis(MESH, skfem.ElementTriP1())
    stiffness, masses = laplace.assemble(basis), mass.assemble(basis)
    fixed = basis.get_dofs()
    return lambda x: skfem.solve(*skfem.condense(stiffness, masses @ x, x=x, D=fixed)), MESH.p.T


MESHES = {
    "triangles": lambda: elements(MESH, skfem.ElementTriP1()),
    "quadratic": lambda: elements(scattered_mesh(100, jitter=0.2), skfem.ElementTriP2()),
    "tetrahedra": lambda: elements(skfem.MeshTet().refined(3), skfem.ElementTetP1()),
    "backward Euler": lambda: time_step(1.0),
    "given boundary": given_boundary,
}


@pytest.mark.parametrize("make", MESHES.values(), ids=MESHES)
def test_finite_elements_with_a_consistent_mass_are_learned_exactly(make):
    function, points = make()
    model = adjfree.learn(counted := Counting(function), len(points), points=points, rng=0)
    assert (model.structure, model.exact) == ("sparse_inverse", True)
    assert counted.calls <= (80 if points.shape[1] == 2 else 120)
    assert error_of(model, function) < 1e-12


def test_the_contract_of_structures_is_kept():
    check_structure(SparseInverse(), solver(WAVES), x0=np.zeros(SHAPE, complex))


def test_a_model_is_saved_and_refitted_to_other_coefficients(tmp_path):
    adjfree.learn(insulated, SHAPE, rng=0).save(tmp_path / "model")
    loaded = adjfree.Model.load(tmp_path / "model")
    assert error_of(loaded, insulated) < 1e-10
    gains = RNG.uniform(1, 2, SHAPE)
    newer = loaded.refit(counted := Counting(lambda x: gains * insulated(x)), rng=0)
    assert (newer.structure, newer.exact) == ("sparse_inverse", True)
    assert counted.calls <= 20  # 15, and one for each needless term that rounding left in a row
    assert error_of(newer, counted) < 1e-10


def test_a_learning_on_a_mesh_resumes_from_its_checkpoint(tmp_path):
    function, points = MESHES["triangles"]()
    options = {"points": points, "rng": 0, "checkpoint": tmp_path / "journal"}
    adjfree.learn(first := Counting(function), len(points), **options)
    assert adjfree.learn(second := Counting(function), len(points), **options).exact
    assert second.calls <= first.calls / 4


def test_a_source_is_found_as_with_the_matrix():
    truth = sources(np.indices(SHAPE).reshape(2, -1).T / SHAPE).reshape(SHAPE)
    b, damp = SOLVE(truth), 1e-3
    result = adjfree.solve(SOLVE, b, SHAPE, damp=damp, structure="sparse_inverse", rng=0)
    matrix = np.linalg.inv(TRANSPORT.toarray())
    expected = np.linalg.solve(matrix.T @ matrix + damp**2 * np.eye(D), matrix.T @ b.ravel())
    assert (result.converged, result.evaluations <= 80) == (True, True)
    assert np.linalg.norm(result.x.ravel() - expected) <= 1e-4 * np.linalg.norm(expected)


@pytest.mark.parametrize("faintness", [1e-5, 1e-12])
@pytest.mark.parametrize("is_smooth", [False, True])
def test_a_faint_dense_part_is_never_called_exact(faintness, is_smooth):
    left, right = RNG.standard_normal((2, *SHAPE))
    left = SOLVE(left) if is_smooth else left * SOLVE(left).std()

    def look_alike(x):
        return SOLVE(x) + faintness * left * np.sum(right * x) / np.sqrt(D)

    model = adjfree.learn(look_alike, SHAPE, structure="sparse_inverse", rng=0)
    assert not model.exact
    assert model.error < 100 * faintness


def test_the_test_is_free_and_refuses_a_dense_matrix():
    matrix = RNG.standard_normal((D, D)) + 30 * np.eye(D)
    box = open_box(lambda x: matrix @ x.ravel(), SHAPE, None, rng=0)
    survey_rows(box)
    before = box.spent
    assert (SparseInverse().forecast(box), box.spent) == (None, before)


def test_the_memory_is_kept_or_named():
    with pytest.raises(adjfree.InputError, match="memory"):
        adjfree.learn(SOLVE, SHAPE, structure="sparse_inverse", memory="0.8MB")
    tracemalloc.start()
    try:
        assert adjfree.learn(SOLVE, SHAPE, structure="sparse_inverse", memory="3MB").exact
        assert tracemalloc.get_traced_memory()[1] <= 3e6
    finally:
        tracemalloc.stop()
