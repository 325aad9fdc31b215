"""The built-in strategies pass the contract checks, and each kind of fault is named."""

import itertools
import subprocess
import sys
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pytest

import adjfree
from adjfree import registry, testing
from adjfree.steps.exact import ExactLineSearch

STOP_SETTINGS = {
    "discrepancy": {"noise_level": 0.5},
    "iterations": {"maxiter": 9},
    "evaluations": {"max_evals": 30},
    "seconds": {"max_seconds": 60},
}


def built_ins(kind):
    return [entry.name for entry in registry.entries(kind) if not entry.is_plugin]


@pytest.mark.parametrize("name", built_ins("sampler"))
def test_built_in_samplers_pass(name):
    assert testing.check_sampler(registry.create("sampler", name)) is None


@pytest.mark.parametrize("name", built_ins("step"))
def test_built_in_steps_pass(name):
    assert testing.check_step(registry.create("step", name)) is None


@pytest.mark.parametrize("name", built_ins("stop"))
def test_built_in_stops_pass(name):
    assert testing.check_stop(registry.create("stop", name, **STOP_SETTINGS.get(name, {}))) is None


@dataclass(frozen=True)
class Drawing(adjfree.RandomSampler):
    rows: object
    c: object = lambda dim: None

    def sample(self, rng, count, dim):
        return self.rows(rng, count, dim)

    def constant(self, dim):
        return self.c(dim)


def normal(rng, count, dim):
    return rng.standard_normal((count, dim))


class Mutable(adjfree.RandomSampler):
    sample = staticmethod(normal)


@dataclass(frozen=True)
class Forgetful(adjfree.Sampler):
    """Keeps its place on the state, but outside the notes."""

    independent: ClassVar[bool] = True

    def directions(self, state, count):
        places = vars(state).setdefault("places", itertools.count())
        return np.eye(state.dim)[[next(places) % state.dim for _ in range(count)]]


@dataclass(frozen=True)
class Meddling(adjfree.Sampler):
    def directions(self, state, count):
        state.residual *= 2
        return np.ones((1, state.dim))


@pytest.mark.parametrize(
    ("sampler", "message"),
    [
        (Drawing, "not an instance"),
        (Mutable(), "frozen=True"),
        (Drawing(lambda rng, count, dim: normal(rng, dim, count)), "returned the shape"),
        (Drawing(lambda rng, count, dim: np.full((count, dim), np.nan)), "NaN"),
        (Drawing(lambda _, *shape: normal(np.random.default_rng(), *shape)), "same seed"),
        (Drawing(lambda rng, count, dim: normal(rng, dim, count).T), "other batches"),
        (Drawing(lambda rng, count, dim: normal(rng, count, 1) * np.ones(dim)), "spans only 1"),
        (Drawing(normal, lambda dim: dim), r"‖x‖²\] must be 1·I"),
        (Drawing(normal, lambda dim: 1.1 * (dim + 2) if dim > 7 else dim + 2), "d = 20"),
        (Drawing(lambda rng, *shape: rng.uniform(-1, 1, shape), lambda dim: dim), r"xᵀ\] must"),
        (Forgetful(), "after a checkpoint"),
        (Meddling(), "changes state.residual"),
    ],
)
def test_a_faulty_sampler_fails(sampler, message):
    with pytest.raises(AssertionError, match=message):
        testing.check_sampler(sampler)


@dataclass(frozen=True)
class Stepping(adjfree.StepRule):
    change: object

    def lengths(self, state, batch):
        return self.change(ExactLineSearch().lengths(state, batch), batch)


@dataclass(frozen=True)
class Simultaneous(adjfree.StepRule):
    span: ClassVar[int] = 8

    def lengths(self, state, batch):
        return batch.images @ state.residual / (batch.images**2).sum(axis=1)


def scribble(lengths, batch):
    batch.images[:] *= 1.01
    return lengths


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (Stepping(lambda t, _: t[0]), "of shape"),
        (Stepping(lambda t, _: t * np.nan), "diverge"),
        (Stepping(lambda t, _: -t / 100), "does not lower"),
        (Stepping(lambda t, _: t * np.random.default_rng().random()), "same seed"),
        (Stepping(scribble), "changes batch.images"),
        (Simultaneous(), "one at a time"),
    ],
)
def test_a_faulty_step_rule_fails(step, message):
    with pytest.raises(AssertionError, match=message):
        testing.check_step(step)


@dataclass(frozen=True)
class Counting(adjfree.StopCriterion):
    calls: list = field(default_factory=list)

    def fires(self, state):
        self.calls.append(state.iteration)
        return len(self.calls) > 10


@dataclass(frozen=True)
class Silent(adjfree.StopCriterion):
    def fires(self, state):
        return True if state.iteration > 5 else None


@pytest.mark.parametrize(("stop", "message"), [(Counting(), "asked again"), (Silent(), "None")])
def test_a_faulty_stop_criterion_fails(stop, message):
    with pytest.raises(AssertionError, match=message):
        testing.check_stop(stop)


def test_the_checks_need_no_test_framework():
    code = "import sys, adjfree.testing; print('pytest' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
