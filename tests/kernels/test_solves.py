"""A solve is the same with and without the compiled path."""

import os
import subprocess
import sys

import numpy as np
import pytest

import adjfree
from adjfree.kernels import extension
from adjfree.problems.random_sparse import RandomSparse
from tests.helpers import relative_error


@pytest.mark.parametrize("density", [0.05, 0.2])
@pytest.mark.parametrize(
    "options",
    [
        {"solver": "rd"},
        {"solver": "rd", "sampler": "rademacher", "damp": 0.5, "maxiter": 1500},
        {"solver": "rd", "sampler": "spherical", "memory": 300_000},
        {"solver": "sgdas", "maxiter": 1500},
        {"solver": "probe", "memory": 300_000},
    ],
    ids=lambda options: "-".join(map(str, options.values())),
)
def test_a_seed_gives_the_same_run(native, monkeypatch, density, options):
    given = RandomSparse(200, 70, density).build()
    compiled = adjfree.solve(given.operator, given.b, rtol=1e-3, rng=0, **options)
    monkeypatch.setattr(extension, "chosen", None)
    plain = adjfree.solve(given.operator, given.b, rtol=1e-3, rng=0, **options)
    assert compiled.status == plain.status
    assert (compiled.iterations, compiled.evaluations) == (plain.iterations, plain.evaluations)
    assert relative_error(compiled.x, plain.x) < 1e-10
    np.testing.assert_allclose(
        compiled.history.residual_norms, plain.history.residual_norms, atol=1e-9
    )


def test_random_descent_calls_every_kernel(native, monkeypatch):
    called = set()

    class Watched:
        def __getattr__(self, name):
            called.add(name)
            return getattr(native, name)

    monkeypatch.setattr(extension, "native", Watched())
    given = RandomSparse(200, 70, 0.2).build()
    adjfree.solve(given.operator, given.b, solver="rd", maxiter=1000, rng=0)
    drawing = "normal_pcg64" if extension.instructions() == "avx512" else "normal"
    assert called == {drawing, "multiply", "sum_squares", "descend"}


@pytest.mark.parametrize(("name", "value"), [("indices", 70), ("indices", -1), ("indptr", 10**6)])
def test_a_sparse_matrix_with_bad_indices_is_refused(name, value):
    given = RandomSparse(200, 70, 0.05).build()
    getattr(given.operator, name)[5] = value
    with pytest.raises(adjfree.InputError, match="not a valid sparse matrix"):
        adjfree.solve(given.operator, given.b, solver="rd")


def test_the_environment_switches_it_off():
    code = "import adjfree.kernels; print(adjfree.kernels.instructions())"
    environment = {**os.environ, "ADJFREE_COMPILED": "0"}
    said = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert said.strip() == "None"
