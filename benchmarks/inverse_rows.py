"""PDE solvers whose whole field is seen, by SciPy and scikit-fem."""

from functools import partial

import numpy as np
import skfem
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay
from skfem.helpers import dot, grad
from skfem.models.poisson import mass

from benchmarks.black_boxes import Case


def sources(points):
    """Two bumps and a sharp-edged patch, at these points of the unit square."""
    x, y = points.T
    bumps = np.exp(-((x - 0.3) ** 2 + (y - 0.7) ** 2) / 0.01)
    bumps += 0.7 * np.exp(-((x - 0.7) ** 2 + (y - 0.65) ** 2) / 0.005)
    return bumps + 0.8 * ((abs(x - 0.5) < 0.15) & (abs(y - 0.3) < 0.1))


def transport_matrix(shape, speed=20.0, seed=9):
    """Diffusion with rough coefficients and an upwind drift; the field is zero outside."""
    rng, matrix = np.random.default_rng(seed), 0
    for axis, size in enumerate(shape):
        step = (size + 1) * (
            sparse.eye_array(size + 1, size) - sparse.eye_array(size + 1, size, k=-1)
        )
        before, after = (
            sparse.eye_array(int(np.prod(part))) for part in (shape[:axis], shape[axis + 1 :])
        )
        gradient, upwind = (
            sparse.kron(sparse.kron(before, each), after) for each in (step, step.tocsr()[:-1])
        )
        faces = [side + (at == axis) for at, side in enumerate(shape)]
        rates = np.exp(2 * ndimage.gaussian_filter(rng.standard_normal(faces), 1)).ravel()
        matrix += gradient.T @ sparse.diags_array(rates) @ gradient + speed / (1 + axis) * upwind
    return sparse.csc_array(matrix)


def scattered_mesh(nodes, seed=10, jitter=0.45):
    """Delaunay triangles on a shaken lattice in the unit square, with the nodes in no order."""
    rng, side = np.random.default_rng(seed), round(nodes**0.5)
    points = np.indices((side, side)).reshape(2, -1).T / (side - 1)
    is_inner = ((points > 0) & (points < 1)).all(axis=1, keepdims=True)
    points = rng.permutation(
        points + is_inner * rng.uniform(-jitter, jitter, points.shape) / (side - 1)
    )
    return skfem.MeshTri(points.T.copy(), Delaunay(points).simplices.T.copy())


@skfem.BilinearForm
def transport(u, v, w):
    return (1 + 0.8 * np.sin(9 * w.x[0]) * w.x[1]) * dot(grad(u), grad(v)) + 10 * grad(u)[0] * v


def element_solver(basis):
    """The solver and its transpose, with a consistent mass matrix and a zero boundary."""
    inner = basis.complement_dofs(basis.get_dofs())
    factors = splu(transport.assemble(basis)[inner][:, inner].tocsc())
    load = mass.assemble(basis)[inner]

    def forward(x):
        field = np.zeros(basis.N)
        field[inner] = factors.solve(load @ x)
        return field

    return forward, lambda y: load.T @ factors.solve(y[inner], "T")


def on_grid(side=128, **options):
    factors = splu(transport_matrix((side, side)))
    points = (np.indices((side, side)).reshape(2, -1).T + 1) / (side + 1)
    return Case(
        lambda x: factors.solve(x.ravel()).reshape(side, side),
        lambda y: factors.solve(y.ravel(), "T"),
        sources(points).reshape(side, side),
        options,
    )


def on_mesh(nodes=10_000, **options):
    basis = skfem.Basis(scattered_mesh(nodes), skfem.ElementTriP1())
    points = basis.doflocs.T
    return Case(*element_solver(basis), sources(points), {"points": points, **options})


EDGES = {"penalty": "tv", "bounds": (0, None)}
# Name -> the case, and the most evaluations that it may take.
ROWS = {
    "PDE seen everywhere, 128²": (on_grid, 80),
    "PDE seen everywhere, mesh of 10,000": (on_mesh, 80),
    "PDE seen everywhere, 128², `tv` and x ≥ 0": (partial(on_grid, **EDGES), 100),
}
