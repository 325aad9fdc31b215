"""Reads what a job takes from files: its problem, what is known about x, and a model of A."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from adjfree.api.objective import data_and_weights
from adjfree.app.config.building import Job
from adjfree.app.config.schema import PenaltyFile
from adjfree.app.jobs.channels import channel_axis
from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.learning.model import Model
from adjfree.linalg.arrays import Array, norm
from adjfree.problems.base import Instance, Problem
from adjfree.problems.function import read_beside


@dataclass(frozen=True, eq=False)
class Inputs:
    """`keywords` are for `solve`. `data_norm` is ‖w·b‖, to which residuals are relative."""

    instance: Instance
    keywords: dict[str, Any]
    data_norm: float
    model_file: Path | None


def read_inputs(job: Job) -> Inputs:
    settings, about = job.settings, list[str]()
    weights = read_beside("weights", settings.weights, about) if settings.weights else None
    bounds = settings.bounds and tuple(_bound(side, about) for side in settings.bounds)
    instance = _build(job.problem, has_weights=weights is not None)
    data, noise = instance.b, instance.noise_level
    if weights is not None or np.ma.is_masked(data):
        data, flat_weights = data_and_weights(data, weights)
        factors = np.asarray(flat_weights)
        data = factors * data.reshape(-1)
        if weights is not None and noise is not None:
            noise *= norm(factors) / factors.size**0.5  # what the weights make of white noise
    points = read_beside("points", settings.points, about) if settings.points else instance.points
    background: Any = settings.background
    if isinstance(background, str):
        background = read_beside("background", background, about)
    axis = channel_axis(job, x_shape(instance), about)
    description = ", ".join(filter(None, [instance.description, *about]))
    instance = dataclasses.replace(instance, noise_level=noise, description=description)
    model_file = Path(settings.model).expanduser().absolute() if settings.model else None
    keywords = {
        "weights": weights,
        "bounds": bounds,
        "loss": settings.loss,
        "f_scale": settings.f_scale,
        "background": background,
        "points": points,
        "channel_axis": axis,
        "penalty": _matrix(job.penalty) if isinstance(job.penalty, PenaltyFile) else job.penalty,
        "model": Model.load(model_file) if model_file and model_file.exists() else None,
    }
    return Inputs(instance, keywords, scale(data), model_file)


def x_shape(instance: Instance) -> tuple[int, ...]:
    if instance.x_shape is not None:
        return checks.shape("x_shape", instance.x_shape)
    if instance.x0 is not None:
        return np.shape(instance.x0)
    if not hasattr(instance.operator, "shape"):
        raise InputError("the problem's operator is a function, so its Instance needs an x_shape")
    return (instance.operator.shape[1],)


def scale(vector: Array) -> float:
    """What a relative measure divides by; beside a zero vector it stays absolute."""
    return norm(np.ravel(vector) * 1.0) or 1.0


def _build(problem: Problem, has_weights: bool) -> Instance:
    """With weights, a file's b may have gaps. They stay NaN, so each needs the weight 0."""
    recipe: Any = problem
    if lets_gaps_in := has_weights and getattr(problem, "missing", None) is False:
        recipe = dataclasses.replace(recipe, missing=True)
    instance = recipe.build()
    if not isinstance(instance, Instance):
        raise InputError(f"{type(problem).__name__}.build() did not return an Instance")
    if lets_gaps_in and np.ma.is_masked(instance.b):
        return dataclasses.replace(instance, b=np.ma.filled(instance.b, np.nan))
    return instance


def _bound(side: float | str | None, about: list[str]) -> float | Array | None:
    return read_beside("a bound", side, about, infinite=True) if isinstance(side, str) else side


def _matrix(source: PenaltyFile) -> Any:
    from adjfree.io.reading import read_system

    return read_system(Path(source.matrix).expanduser(), source.variable).matrix
