"""The state as plain data, and back. A change here is a new version of the checkpoint format."""

import dataclasses
from time import perf_counter
from typing import Any

import numpy as np

from adjfree.core.batch import Batch, Directions, UnitVectors
from adjfree.engine.records import Record
from adjfree.engine.state import RunState
from adjfree.engine.stepping.stagnation import GradientEstimate, Stagnation

_PLAIN = (
    "x", "residual", "residual_norm", "fresh", "stationarity", "iteration", "notes", "stages",
)  # fmt: skip


def take(state: RunState) -> dict[str, Any]:
    meter, pending = state.system.meter, state.pending
    return {
        **{name: getattr(state, name) for name in _PLAIN},
        "records": {key: vars(record) for key, record in state.records.items()},
        "stagnation": dataclasses.asdict(state.stagnation),
        "estimate": dataclasses.asdict(state.estimate),
        "history": np.array(state.recorder.points),
        "rng": state.rng.bit_generator.state,
        "drawn": _pack(state.drawn),
        "pending": None if pending is None else [_pack(pending.vectors), pending.images],
        "evaluations": meter.settled,
        "seconds": meter.seconds,
    }


def restore(state: RunState, saved: dict[str, Any]) -> None:
    meter = state.system.meter
    for name in _PLAIN:
        setattr(state, name, saved[name])
    state.records = {key: Record.kinds[key](**fields) for key, fields in saved["records"].items()}
    state.stagnation = Stagnation(**saved["stagnation"])
    state.estimate = GradientEstimate(**saved["estimate"])
    state.recorder.points = saved["history"].tolist()
    state.rng.bit_generator.state = saved["rng"]
    state.drawn = None if saved["drawn"] is None else _unpack(saved["drawn"])
    if pending := saved["pending"]:
        state.pending = Batch(_unpack(pending[0]), pending[1])
    meter.count = meter.settled = saved["evaluations"]
    meter.started = perf_counter() - saved["seconds"]


def _pack(directions: Directions | None) -> Any:
    if isinstance(directions, UnitVectors):
        return [directions.indices, directions.length, directions.dim]
    return directions


def _unpack(packed: Any) -> Directions:
    if not isinstance(packed, list):
        return np.asarray(packed)
    units = UnitVectors(*packed)
    if (
        units.indices.dtype.kind not in "iu"
        or ((units.indices < 0) | (units.indices >= units.dim)).any()
    ):
        raise ValueError("a direction is no coordinate of x")
    return units
