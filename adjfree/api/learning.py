"""`learn`."""

import math
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adjfree.api import choices, setup
from adjfree.api.arguments import ArrayOrParts, RunOptions, Statement
from adjfree.api.preparation import prepare_operator
from adjfree.core import checks
from adjfree.core.errors import Finished, InputError, Interrupted
from adjfree.core.result import Status
from adjfree.core.structure import Structure
from adjfree.engine.calling.meter import Meter
from adjfree.learning.box import MeteredBox
from adjfree.learning.memory import model_memory
from adjfree.learning.model import Model
from adjfree.learning.search import Search
from adjfree.linalg.arrays import real_type, working_type
from adjfree.operators import deadline
from adjfree.operators.survey import TOLERATED_DEFECT, survey_function


def learn(
    A: Any,
    x_shape: int | Sequence[int] | None = None,
    *,
    x0: ArrayOrParts | None = None,
    points: ArrayLike | None = None,
    channel_axis: int | None = None,
    structure: str | Structure = "auto",
    memory: int | str | None = None,
    max_evals: int | None = None,
    max_seconds: float | None = None,
    rng: int | np.random.Generator | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    precision: float | None = None,
) -> Model:
    """A model of A with an adjoint, from as few evaluations as the structure of A allows.

    Parameters
    ----------
    A, x_shape, points, channel_axis
        As for `solve`. If A returns a dict or a tuple, the model's rows are its parts in turn.
    x0
        An array, or a dict of them, such as A takes. A real one keeps all vectors real.
    structure
        "auto", "sparse", "local", "convolution", "separable", "fourier", "fourier_samples",
        "product_convolution", "sparse_inverse", "symmetric", "dense", a plugin's name, or an
        object.
    memory
        For the model and the work on it, in bytes or as text like "1GB". By default a quarter of
        the free memory.
    max_evals, max_seconds
        Budgets. When one ends, the best model so far is returned; see `Model.exact`.
    rng
        A seed or a NumPy generator.
    progress
        Show a progress bar.
    checkpoint
        A file that keeps the evaluations. The same call again resumes from it.
    precision
        The relative error of an evaluation, where that is more than rounding: 1e-8 to 1e-5 for
        finite differences, and at most 1e-3. Learning then ends at a model whose error this noise
        explains, and no model is `exact`.

    Raises
    ------
    InputError
        For bad input, and if no model fits the budgets and the memory.
    OperatorError, Interrupted
        If A fails, and on Ctrl-C.

    Examples
    --------
    >>> model = learn(lambda x: np.diff(x) * np.arange(1, 1000), x_shape=1000, rng=0)
    >>> model.structure, model.exact, model.evaluations < 60
    ('local', True, True)
    """
    if not isinstance(structure, str) or structure != "auto":
        chosen = choices.strategy("structure", structure, Structure)  # bad names cost nothing
        structure = structure if isinstance(structure, str) else chosen
    with np.errstate(all="ignore"):
        options: dict[str, Any] = {
            "points": points,
            "channel_axis": channel_axis,
            "memory": memory,
            "checkpoint": checkpoint,
            "precision": precision,
        }
        box = open_box(
            A, x_shape, x0, rng=rng, max_evals=max_evals, max_seconds=max_seconds, **options
        )
        model = _search(box, structure, progress=progress, has_checkpoint=checkpoint is not None)
    if box.fault:
        warnings.warn(box.fault, RuntimeWarning, stacklevel=2)
    return model


def refit(
    earlier: Model, A: Any, max_evals: int | None, rng: int | np.random.Generator | None
) -> Model:
    """The work of `Model.refit`."""
    dtype = earlier.dtype if earlier.takes_complex else real_type(earlier.dtype)
    geometry, x0 = earlier._geometry, np.zeros(earlier.x_shape, dtype)
    packing = geometry and geometry.packing
    x_shape, start = (None, packing.unpack(x0)) if packing else (x0.shape, x0)
    with np.errstate(all="ignore"):
        box = open_box(A, x_shape, start, rng=rng, max_evals=max_evals, precision=earlier.precision)
        box.geometry = geometry or box.geometry
        return _search(box, "auto", earlier=earlier)


def open_box(
    A: Any,
    x_shape: int | Sequence[int] | None,
    x0: ArrayOrParts | None,
    *,
    points: ArrayLike | None = None,
    channel_axis: int | None = None,
    rng: int | np.random.Generator | None,
    memory: int | str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    max_evals: float | None = None,
    max_seconds: float | None = None,
    precision: float | None = None,
) -> MeteredBox:
    """Check the arguments of `learn`, and survey A."""
    stated = 0.0 if precision is None else checks.number("precision", precision)
    if stated > TOLERATED_DEFECT:
        raise InputError(
            f"precision is {precision}, but A must be linear to {TOLERATED_DEFECT} to be learned"
        )
    budget = math.inf if max_evals is None else checks.count("max_evals", max_evals, least=1)
    seconds = math.inf if max_seconds is None else checks.number("max_seconds", max_seconds)
    options = RunOptions.checked(memory, rng)
    statement = Statement(A, x_shape=x_shape, x0=x0, points=points, channel_axis=channel_axis)
    operator, geometry, start = prepare_operator(statement)
    shape = geometry.shape
    # Real vectors tell all of a complex-linear map, and some maps take no others.
    real_unknowns = start is None or start.dtype.kind != "c"

    clock = Meter(operator, ())
    clock.max_seconds = seconds
    try:
        with deadline.set_by(clock):
            b_shape, dtype = setup.data_shape(operator, shape, start)
    except Finished:
        raise InputError("no model of A was found: no worker came within max_seconds") from None
    meter = Meter(operator, b_shape)
    meter.started, meter.max_seconds = clock.started, seconds
    meter.count = int(operator.shape[0] < 0)  # the call that told the shape
    meter.max_evals = budget + 1  # there is no final residual to keep one for
    dtype = dtype if start is None else working_type(start.dtype)
    with deadline.set_by(meter):
        survey = survey_function(meter, dtype, real_unknowns=real_unknowns)
    return MeteredBox(
        meter,
        survey,
        shape,
        real_unknowns=real_unknowns,
        memory=model_memory() if options.memory is None else options.memory,
        rng=options.rng,
        geometry=geometry,
        journal=None if checkpoint is None else Path(checkpoint),
        stated_precision=stated,
    )


def _search(
    box: MeteredBox,
    structure: str | Structure,
    *,
    earlier: Model | None = None,
    progress: bool = False,
    has_checkpoint: bool = False,
) -> Model:
    meter, cause = box.meter, "No model of A was found"
    surveyed = meter.count
    meter.count += box.replayable  # a budget covers the earlier runs too
    search = Search(box, structure, with_pass=True, earlier=earlier)
    with ExitStack() as stack:
        if progress:
            box.listener = stack.enter_context(_progress_bar(search, box))
        stack.enter_context(deadline.set_by(meter))
        stack.enter_context(meter.signals.held(sigterm=has_checkpoint))
        try:
            search.run(is_open_ended=math.isinf(min(meter.max_evals, meter.max_seconds)))
        except Finished as end:
            cause += " within " + (
                "max_seconds" if end.status is Status.MAX_SECONDS else "max_evals"
            )
        except KeyboardInterrupt:
            raise Interrupted("learning was interrupted") from None
    if (model := search.best) is None:
        raise InputError(f"{cause}. What was tried:\n{search.report}")
    model.evaluations = surveyed + box.spent
    box.release()
    return model


@contextmanager
def _progress_bar(search: Search, box: MeteredBox) -> Iterator[Callable[[], None]]:
    """Evaluations so far, out of those at which the step under way should end."""
    from tqdm import tqdm

    def show() -> None:
        bar.total = search.expected if search.expected >= box.spent else None
        bar.set_description_str(search.step, refresh=False)
        bar.update(box.spent - bar.n)

    with tqdm(unit=" evaluations", leave=False) as bar:
        yield show
