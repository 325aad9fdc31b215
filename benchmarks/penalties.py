"""Bounds and penalties on noisy images, against the usual tools; it also draws the pictures."""

import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pylops
import pyproximal
from matplotlib.figure import Figure
from pylops.optimization.basic import cgls
from pyproximal.optimization.primaldual import PrimalDual
from scipy import ndimage, optimize, signal, sparse
from scipy.sparse.linalg import LinearOperator, svds
from skimage import data

import adjfree
from adjfree.problems.ct import Tomography
from adjfree.problems.synthetic import generator, with_noise
from benchmarks import strengths
from benchmarks.common import ROOT, against, table

EXCESSES = (1e-4, 1e-8)  # over our last objective: near it, and the same
PATIENCE = 2  # times our own time, after which a peer is given up
PAIRS = 1500  # of products with the blur, in whose time a large photograph is to be restored
STEP_RATIOS = (1, 10, 100)  # of the primal to the dual step; the peer gets the best of these


@dataclass
class Picture:
    """`plain` is the usual remedy, and `target` the error to beat."""

    name: str
    forward: object
    transpose: object
    truth: np.ndarray
    b: np.ndarray
    plain: tuple[str, np.ndarray]
    options: dict = field(default_factory=dict)
    target: float | None = None

    def error(self, x):
        return np.linalg.norm(x - self.truth) / np.linalg.norm(self.truth)

    def solve(self, **options):
        options = {**self.options, **options}
        return adjfree.solve(self.forward, self.b, self.truth.shape, rng=0, **options)

    def operator(self, model):
        """For a peer: with the true transpose, or else the matrix that was learned exactly."""
        if self.transpose is None:
            return pylops.MatrixMult(model.matrix)
        return pylops.FunctionOperator(
            lambda x: self.forward(x.reshape(self.truth.shape)).ravel(),
            lambda y: self.transpose(y.reshape(self.b.shape)).ravel(),
            self.b.size,
            self.truth.size,
        )


def shapes(side=128):
    rows, columns = np.indices((side, side)) / side
    truth = 1.0 * ((abs(rows - 0.33) < 0.17) & (abs(columns - 0.4) < 0.2))
    truth += 0.6 * ((abs(rows - 0.72) < 0.15) & (abs(columns - 0.7) < 0.18))
    truth += 0.8 * (np.hypot(rows - 0.72, columns - 0.25) < 0.14)
    blur = partial(ndimage.uniform_filter, size=9, mode="constant")
    b, level = with_noise(blur(truth), 0.02, generator(0))
    plain = adjfree.solve(blur, b, truth.shape, adjoint=blur, noise_level=level).x
    return Picture("9×9 blur, 2% noise", blur, blur, truth, b, ("CGLS", plain), {"penalty": "tv"})


def tomography(side=128):
    scan = Tomography(size=side, angles=20).build()
    plain, options = ("iradon", scan.guide(scan.b)), {"penalty": "tv", "bounds": (0, None)}
    return Picture(
        "CT, 20 angles, 1% noise", scan.operator, None, scan.truth, scan.b, plain, options
    )


def inpainting():
    truth = data.camera().reshape(256, 2, 256, 2).mean(axis=(1, 3)) / 255
    mask = partial(np.multiply, generator(0).random(truth.shape) < 0.5)
    b, options = mask(truth), {"penalty": "smooth"}
    return Picture("Half of the pixels", mask, mask, truth, b, ("b", b), options, 0.06)


class GiveUp(Exception):
    pass


def race(method, objective, least, limit, every=5):
    """The seconds until `method(callback)` is within each of EXCESSES, less those of the tests."""
    start, calls, times = time.process_time(), 0, np.full(len(EXCESSES), np.inf)

    def callback(x):
        nonlocal start, calls
        calls, now = calls + 1, time.process_time()
        if calls % every == 0:
            reached = objective(x.ravel()) <= least * (1 + np.array(EXCESSES))
            times[reached & np.isinf(times)] = now - start
            if reached.all() or now - start > limit:
                raise GiveUp
            start += time.process_time() - now

    with suppress(GiveUp):
        method(callback)
    return times


def timed(function):
    start = time.process_time()
    return function(), time.process_time() - start


def peers(picture, A, D, strength):
    """PyLops' CGLS for `smooth`, and PyProximal's primal-dual method for `tv`."""
    b, start = picture.b.ravel(), np.zeros(picture.truth.size)
    if picture.options["penalty"] == "smooth":
        whole, right = pylops.VStack([A, strength**0.5 * D]), np.pad(b, (0, D.shape[0]))
        return [partial(cgls, whole, right, start, 10**5, tol=0)]
    linear = LinearOperator(A.shape, A.matvec, A.rmatvec, dtype=float)
    gain = svds(linear, 1, tol=1e-2, return_singular_vectors=False, rng=0)[0]
    K = pylops.VStack([(1 / gain) * A, 8**-0.5 * D])  # both parts have the norm 1
    parts = [pyproximal.L2(b=b / gain, sigma=2), pyproximal.L21(2, 8**0.5 * strength / gain**2)]
    g = pyproximal.VStack(parts, nn=[A.shape[0], D.shape[0]])
    f = pyproximal.Box(0 if "bounds" in picture.options else -np.inf)
    return [partial(PrimalDual, f, g, K, start, 0.7 * r, 0.7 / r, niter=10**5) for r in STEP_RATIOS]


def speed(picture, strength, model):
    A, D = picture.operator(model), pylops.Gradient(picture.truth.shape, kind="forward")
    power = 1 if picture.options["penalty"] == "smooth" else 0.5

    def objective(x):
        squares = np.sum((D @ x).reshape(2, -1) ** 2, axis=0)
        return np.sum((A @ x - picture.b.ravel()) ** 2) + strength * np.sum(squares**power)

    solve = partial(picture.solve, strength=strength, model=model)
    result, seconds = timed(solve)
    assert result.converged
    run = partial(
        race, objective=objective, least=objective(result.x.ravel()), limit=PATIENCE * seconds
    )
    near, _ = run(lambda call: solve(callback=lambda progress: call(progress.x)), every=1)
    theirs = [
        run(lambda call, peer=peer: peer(callback=call)) for peer in peers(picture, A, D, strength)
    ]
    peer_near, peer_same = np.min(theirs, axis=0)
    same = against(seconds / peer_same, 1.5) if peer_same < np.inf else f"under {1 / PATIENCE}"
    return [
        picture.name,
        f"{seconds:.2f}",
        same,
        f"{near / min(peer_near, PATIENCE * seconds):.2f}",
    ]


def bounds_alone():
    """Rows for `lsq_linear`, which runs to its own end, on a dense and on a sparse matrix."""
    rng = generator(0)
    dense = rng.standard_normal((1000, 300))
    tall = sparse.random_array((20_000, 5000), density=0.002, format="csr", rng=rng)
    for name, matrix in (("dense, 1,000 × 300", dense), ("sparse, 20,000 × 5,000", tall)):
        b, _ = with_noise(matrix @ rng.standard_normal(matrix.shape[1]), 0.05, rng)
        ours, seconds = timed(partial(adjfree.solve, matrix, b, bounds=(0, 1)))
        theirs, peer = timed(partial(optimize.lsq_linear, matrix, b, (0, 1)))
        assert ours.converged
        assert ours.residual_norm**2 <= 2 * theirs.cost * (1 + 1e-9)
        yield [name, f"{seconds:.2f}", against(seconds / peer, 1), ""]


def large_photograph():
    """The whole call, with learning and the choice of the strength, against the blur itself."""
    truth, bell = data.camera() / 255, signal.windows.gaussian(21, 3)
    blur = partial(signal.fftconvolve, in2=np.outer(bell, bell) / bell.sum() ** 2, mode="same")
    b, _ = with_noise(blur(truth), 0.01, generator(0))
    picture = Picture("512², 21×21 blur, 1% noise", blur, blur, truth, b, ("b", b))
    result, seconds = timed(partial(picture.solve, penalty="tv"))
    assert result.converged
    pair = np.median([timed(lambda: blur(blur(truth)))[1] for _ in range(30)])
    errors = [f"{picture.error(x):.4f}" for x in (b, result.x)]
    return table(
        ["Problem", "Error of b", "Error of x", "Seconds", "In pairs of products"],
        [[picture.name, *errors, f"{seconds:.1f}", against(seconds / pair, PAIRS, digits=0)]],
    )


def draw(pictures, results):
    figure = Figure(figsize=(9, 3.15 * len(pictures)), layout="constrained")
    for panels, picture, result in zip(figure.subplots(3, 3), pictures, results, strict=True):
        (name, plain), asked = picture.plain, picture.options["penalty"]
        asked += ", x ≥ 0" if "bounds" in picture.options else ""
        shown = {
            f"{picture.name}: the truth": picture.truth,
            f"{name}: error {picture.error(plain):.3f}": plain,
            f"{asked}: error {picture.error(result.x):.3f}": result.x,
        }
        for panel, (title, image) in zip(panels, shown.items(), strict=True):
            panel.imshow(image, cmap="gray", vmin=0, vmax=1)
            panel.set_title(title, fontsize=10)
            panel.set_axis_off()
    figure.savefig(ROOT / "docs/images/noisy-data.png", dpi=90)


def report():
    pictures, results, quality, times = [shapes(), tomography(), inpainting()], [], [], []
    for picture in pictures:
        result, plain = picture.solve(), picture.error(picture.plain[1])
        assert result.converged
        results.append(result)
        error = against(picture.error(result.x), picture.target or plain / 2, digits=3)
        learning = result.model.evaluations
        beyond = against(result.evaluations - learning, 50, digits=0)
        quality.append([picture.name, f"{plain:.3f}", error, f"{learning:,}", beyond])
        times.append(speed(picture, result.strength, result.model))
    draw(pictures, results)
    header = ["Problem", "Error in the middle", "Error on the right", "Learning", "Beyond it"]
    return "\n\n".join(
        [
            "The problems of [this picture](../images/noisy-data.png), as plain functions with no "
            "guide, no noise level and no strength. "
            "The targets are half of the error in the middle, and 0.06 for the "
            "photograph. The last two columns count evaluations.",
            table(header, quality),
            "CPU seconds until `converged`, with that strength and the model given, and their "
            "ratio to the time in which a peer reaches the same objective; the target is 1.5. In "
            "the last column both are stopped within 1e-4 of it. The peers have the true "
            "transpose: PyLops' CGLS for `smooth`, and for `tv` PyProximal's primal-dual method "
            f"with the best of {len(STEP_RATIOS)} step ratios. For the bounds (0, 1) alone on a "
            "random matrix the peer is SciPy's `lsq_linear`, and the target is 1.",
            table(["Problem", "Seconds", "÷ peer", "÷ peer, to 1e-4"], [*times, *bounds_alone()]),
            "`tv` with its own strength on a large photograph, from the call to `converged`. The "
            "last column divides its CPU time by that of two calls of the blur, which is SciPy's "
            f"`fftconvolve`; the target is {PAIRS:,}.",
            large_photograph(),
            strengths.report(),
        ]
    )
