"""Simulators that smooth, seen at sensors: by scikit-fem and SciPy, with true transposes."""

import numpy as np
import skfem
from scipy import sparse, spatial
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad

from benchmarks.black_boxes import Case


def source(points):
    """A few bumps and a sharp-edged patch, at points of the unit square or cube."""
    axes = points.shape[-1]
    centres = (0.3, 0.35, 0.4), (0.7, 0.25, 0.6), (0.25, 0.75, 0.7)
    bumps = zip(centres, (0.08, 0.06, 0.1), (1.0, 0.8, 0.6), strict=True)
    field = sum(
        height * np.exp(-((points - centre[:axes]) ** 2).sum(-1) / (2 * width**2))
        for centre, width, height in bumps
    )
    return field + 0.7 * (abs(points - (0.68, 0.68, 0.35)[:axes]) < 0.12).all(-1)


def grid(shape):
    """The inner nodes of the unit square or cube, with the coordinates along the last axis."""
    return np.stack(np.meshgrid(*(np.arange(1, n + 1) / (n + 1) for n in shape), indexing="ij"), -1)


def transport(shape, diffusivity=0.05):
    """−∇·(κ∇u) + v·∇u with u = 0 outside, by upwind differences. κ and the wind v vary."""
    points, total = grid(shape).reshape(-1, len(shape)), 0
    across, along = points[:, 0], points[:, 1]
    wind = [0.6 + np.sin(np.pi * along), 0.5 * np.cos(np.pi * across), 0.3 + 0 * across]
    for axis, n in enumerate(shape):

        def along_axis(matrix, axis=axis):
            before, after = (int(np.prod(part)) for part in (shape[:axis], shape[axis + 1 :]))
            return sparse.kron(sparse.kron(sparse.eye(before), matrix), sparse.eye(after)).tocsr()

        faces = (sparse.eye(n + 1, n) - sparse.eye(n + 1, n, k=-1)).tocsr() * (n + 1)
        slope = along_axis(faces)
        nodes = 1 + 0.5 * np.sin(5 * across) * np.cos(4 * along)
        kappa = diffusivity * (abs(slope) @ nodes) / (abs(slope) @ np.ones(len(nodes)))
        total += slope.T @ sparse.diags(kappa) @ slope
        total += sparse.diags(wind[axis].clip(0)) @ along_axis(faces[:-1])
        total += sparse.diags(wind[axis].clip(None, 0)) @ along_axis(faces[1:])
    return sparse.csc_array(total)


def _factors(matrix):
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", options={"SymmetricMode": True})


def _at_sensors(matrix, load, count, truth, **options):
    """x ↦ the solution of matrix·u = load·x at `count` random nodes."""
    factors, size = _factors(matrix), matrix.shape[0]
    sensors = np.random.default_rng(11).choice(size, count, replace=False)

    def transpose(y):
        return load.T @ factors.solve(np.bincount(sensors, y, size), "T")

    return Case(lambda x: factors.solve(load @ x.ravel())[sensors], transpose, truth, options)


def advection(shape=(128, 128), sensors=300):
    matrix = transport(shape)
    return _at_sensors(matrix, sparse.eye_array(matrix.shape[0]), sensors, source(grid(shape)))


def advection_on_a_mesh(nodes=10_000, sensors=300):
    """Linear elements on the Delaunay triangles of random points, which come in no order."""
    rng, edge = np.random.default_rng(12), np.linspace(0, 1, int(nodes**0.5), endpoint=False)
    sides = [(edge, 0 * edge), (1 + 0 * edge, edge), (1 - edge, 1 + 0 * edge), (0 * edge, 1 - edge)]
    rim = np.hstack(sides).T
    points = rng.permutation(np.vstack([rim, rng.uniform(0.004, 0.996, (nodes - len(rim), 2))]))
    mesh = skfem.MeshTri(points.T.copy(), spatial.Delaunay(points).simplices.T.copy())
    elements = skfem.Basis(mesh, skfem.ElementTriP1())

    @skfem.BilinearForm
    def form(u, v, w):
        across, along = w.x
        kappa = 0.05 * (1 + 0.5 * np.sin(5 * across) * np.cos(4 * along))
        wind = np.array([0.6 + np.sin(np.pi * along), 0.5 * np.cos(np.pi * across)])
        return kappa * dot(grad(u), grad(v)) + dot(wind, grad(u)) * v

    inner, mass = mesh.interior_nodes(), skfem.BilinearForm(lambda u, v, _: u * v)
    matrix, load = form.assemble(elements)[inner][:, inner], mass.assemble(elements)[inner]
    return _at_sensors(matrix, load, sensors, source(points), points=points)


def gravity(side=128, stations=1000, depth=0.1):
    """The vertical pull of a buried sheet, at scattered stations on uneven ground."""
    rng, points = np.random.default_rng(13), grid((side, side))
    places, heights = rng.random((stations, 2)), depth * rng.uniform(1, 1.3, (stations, 1))
    squares = spatial.distance.cdist(places, points.reshape(-1, 2), "sqeuclidean")
    matrix = heights / (squares + heights**2) ** 1.5 / side**2
    return Case(lambda x: matrix @ x.ravel(), lambda y: y @ matrix, source(points))


def time_steps(side=128, steps=4, duration=0.04):
    """Implicit Euler steps of the transport from the initial state x, at every second point."""
    shape = side, side
    factors = _factors(sparse.eye_array(side**2) + duration / steps * transport(shape))

    def advance(state, mode):
        for _ in range(steps):
            state = factors.solve(state.ravel(), mode)
        return state.reshape(shape)

    def transpose(y):
        state = np.zeros(shape)
        state[::2, ::2] = y
        return advance(state, "T")

    return Case(lambda x: advance(x, "N")[::2, ::2], transpose, source(grid(shape)))


def wave(side=64, sensors=48, steps=120):
    """Leapfrog steps from the initial pressure x, heard on a ring. The speed of sound varies."""
    points, line = grid((side, side)), sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (side, side))
    courant = 0.55 + 0.1 * np.sin(4 * points[..., 0]) * np.cos(3 * points[..., 1])
    step = sparse.diags(courant.ravel() ** 2) @ sparse.kronsum(line, line)
    step = sparse.csr_array(2 * sparse.eye(side**2) + step)
    angles = 2 * np.pi * np.arange(sensors) / sensors
    ring = np.rint((side - 1) * (0.5 + 0.45 * np.array([np.cos(angles), np.sin(angles)])))
    heard = np.ravel_multi_index(ring.astype(int), (side, side))

    def forward(x):
        before, now, traces = step @ x.ravel() / 2, x.ravel(), []
        for _ in range(steps):
            before, now = now, step @ now - before
            traces.append(now[heard])
        return np.array(traces)

    def transpose(y):
        now, later, back = np.zeros(side**2), np.zeros(side**2), step.T
        for trace in y[::-1]:
            now, later = back @ now - later + np.bincount(heard, trace, side**2), now
        return back @ now / 2 - later

    return Case(forward, transpose, source(points))


# Name -> the case, and the most evaluations that it may take.
ROWS = {
    "advection and diffusion 128², 300 sensors": (advection, 250),
    "gravity 128², 1,000 stations": (gravity, 250),
    "advection and diffusion, 10,000 nodes, `points=`": (advection_on_a_mesh, 250),
    "advection and diffusion 32³, 300 sensors": (lambda: advection((32, 32, 32)), 1000),
    "four implicit time steps 128², every second point": (time_steps, 900),
}
