"""Checkpoints of earlier format versions, in today's form."""

import math
from typing import Any

Fields = dict[str, Any]

# In version 1, the built-in strategies kept dictionaries in the notes. For each: the record that
# took its place, the fields with a new name, and those that are gone.
_RECORDS: dict[str, tuple[str, dict[str, str], tuple[str, ...]]] = {
    "window": ("window", {"pages": "stored"}, ()),
    "guided": ("guided", {}, ()),
    "stuck": ("stretch", {}, ()),
    "weighted": ("column weights", {}, ()),
    "norm": ("spectral norm", {}, ()),
    "frobenius": ("frobenius norm", {}, ()),
    "capture": ("capture", {}, ()),
    "probe": ("probe", {"rough": "is_rough"}, ("frobenius", "seed")),
}
_STAGNATION = {"moved": "path_length", "strikes": "idle_stretches"}
_ESTIMATE = {
    "suspicion": "value",
    "certify_at": "measure_at",
    "window_end": "interval_end",
    "slope_sum": "slope_sum",
    "image_sum": "image_sum",
}


def from_version_1(state: Fields) -> Fields:
    """Its stationarity was judged against ‖A‖_F, so that, and a pass under way for it, are void."""
    notes, ledger = state["notes"], state.pop("ledger")
    notes.pop("certify", None)
    records = {
        key: _renamed(notes.pop(old), names, gone)
        for old, (key, names, gone) in _RECORDS.items()
        if old in notes
    }
    if "adjoint" in notes:
        records["dot test"] = {"mismatch": notes.pop("adjoint")}
    if "auto" in notes:
        records |= _auto(notes.pop("auto"), has_begun_a_pass="capture" in records)
    return state | {
        "stationarity": math.inf,
        "records": records,
        "stagnation": _renamed(ledger, _STAGNATION, tuple(_ESTIMATE)),
        "estimate": {new: ledger[old] for old, new in _ESTIMATE.items()},
    }


def from_version_2(state: Fields) -> Fields:
    """A block iteration that was begun without a confirmation also ends without one."""
    records = {key: fields for key, fields in state["records"].items() if key != "conditioning"}
    if "probe" in records:
        records["confirmation"] = {"is_done": True}
    return state | {"records": records}


def _auto(notes: Fields, *, has_begun_a_pass: bool) -> dict[str, Fields]:
    """A run goes on in its stage. One that lacked the budget for a pass may learn A."""
    done = ["quick guide"]
    if notes["stage"] != "capture" or has_begun_a_pass:
        done += ["learn", "symmetric"]
    done += {"guided": [], "capture": ["guide"], "probe": ["guide", "capture"]}[notes["stage"]]
    records: dict[str, Fields] = {"stages done": {"keys": done}}
    if "origin" in notes:
        records["departure"] = {"x": notes["origin"], "residual_norm": notes["start"]}
        if notes["stage"] == "guided":
            records["rate"] = {"residual_norm": notes["norm"], "iteration": notes["at"]}
    return records


def _renamed(fields: Fields, names: dict[str, str], gone: tuple[str, ...]) -> Fields:
    return {names.get(name, name): value for name, value in fields.items() if name not in gone}
