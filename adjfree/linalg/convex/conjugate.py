"""Conjugate gradients within bounds, for a quadratic objective."""

from collections.abc import Callable, Iterator

import numpy as np

from adjfree.linalg.arrays import Array
from adjfree.linalg.convex.optimality import Point, assess
from adjfree.linalg.subproblem import Subproblem


def conjugate_gradients(
    problem: Subproblem, x: Array, inverse: Callable[[Array], Array], stride: int
) -> Iterator[Point]:
    """A point after every `stride` iterations, until no step lowers the objective.

    Each iteration frees the unknowns that the gradient pulls off their bounds, takes a
    Polak-Ribière step in the free ones, and projects it (Vollebregt, 2014). An exact search along
    the projected step makes the objective fall. Without bounds this is preconditioned CGLS.
    """
    A, L, strength = problem.A, problem.L, problem.strength

    def images(step: Array) -> tuple[Array, Array | None, float]:
        image, rough = A.apply(step), None if L is None else L.apply(step)
        curvature = image @ image + problem.damp**2 * (step @ step)
        return image, rough, curvature + (0.0 if rough is None else strength * (rough @ rough))

    residual, z = problem.b - A.apply(x), None if L is None else L.apply(x)
    direction, previous, previous_slope = np.zeros_like(x), np.zeros_like(x), np.inf
    steps, stuck = 0, False
    while True:
        gradient = problem.data_gradient(x, residual)
        if steps == stride or stuck:
            yield assess(problem, x, None, residual, gradient)
            if stuck:
                return
            steps = 0
        if L is not None and z is not None:
            gradient += strength * L.adjoint(z)
        free = problem.free(x, gradient)
        gradient *= free
        scaled = inverse(gradient) * free
        slope = gradient @ scaled
        momentum = max((slope - scaled @ previous) / previous_slope, 0.0)
        direction = momentum * direction - scaled
        direction *= free * problem.free(x, -direction)
        if not gradient @ direction < 0:
            direction = -scaled * problem.free(x, scaled)
        previous, previous_slope = gradient, slope
        image, rough, curvature = images(direction)
        if stuck := not (curvature > 0 and slope > 0):
            continue
        length = -(gradient @ direction) / curvature
        target = x + length * direction
        if problem.bounds is not None and ((inside := problem.clip(target)) != target).any():
            while not gradient @ (inside - x) < 0 and length:
                length /= 2
                inside = problem.clip(x + length * direction)
            step = inside - x
            image, rough, curvature = images(step)
            length = min(-(gradient @ step) / curvature, 1.0) if curvature else 0.0
            target = inside if length == 1 else problem.clip(x + length * step)
        x, residual, steps = target, residual - length * image, steps + 1
        if z is not None and rough is not None:
            z += length * rough
