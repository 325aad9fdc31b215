"""`Result.model`, kept so that a run that is resumed after its end has it too."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from adjfree import registry
from adjfree.core.structure import Parameters, Structure
from adjfree.engine.records import Record
from adjfree.engine.state import RunState
from adjfree.learning import model_file
from adjfree.learning.model import Model
from adjfree.linalg.real_form import complex_rows
from adjfree.solvers.column_store import ColumnStore, KeptColumns


@dataclass(eq=False)
class KeptModel(Record):
    """What a model's file would hold; nothing, if the model is the one that the user gave."""

    key: ClassVar[str] = "model"
    facts: dict[str, Any] | None = None
    parameters: Parameters | None = None


def keep(state: RunState, model: Model) -> None:
    state.model = model
    state.forget(KeptModel)
    record = state.record(KeptModel)
    if model is not state.learning.model:
        record.facts = {name: getattr(model, name) for name in model_file.FACTS}
        record.facts["dtype"], record.parameters = model.dtype.name, model._parameters


def keep_columns(state: RunState) -> None:
    """After a whole pass. A checkpoint holds its columns already."""
    system = state.system
    matrix = ColumnStore(state).rows().T
    matrix = matrix if system.dtype == system.data_type else complex_rows(matrix)
    shapes = system.x_shape, system.meter.b_shape
    state.model = model = Model.from_matrix(matrix, *shapes, system.d)
    model._geometry, model.takes_complex = system.geometry, system.dtype.kind == "c"
    state.forget(KeptModel)


def restore(state: RunState) -> None:
    """From the records of a checkpoint, without an evaluation."""
    columns, record = state.find(KeptColumns), state.find(KeptModel)
    if columns is not None and columns.column == state.dim:
        keep_columns(state)
    elif record is not None and record.facts is not None and record.parameters is not None:
        family = state.learning.structure
        if not isinstance(family, Structure):
            family = registry.create("structure", record.facts["structure"])
        facts = {**record.facts, "dtype": np.dtype(record.facts["dtype"])}
        facts["geometry"] = state.system.geometry
        state.model = Model(family=family, parameters=record.parameters, **facts)
    elif record is not None:
        state.model = state.learning.model
