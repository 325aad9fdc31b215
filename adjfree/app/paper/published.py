"""The figures that the paper prints, and which of our runs answer to them."""

import csv
from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import NamedTuple

from adjfree.app.report.comparison import Comparison, ComparisonRow

Params = Mapping[str, str]

_PLAIN_LEAST_SQUARES = {"weights": "null", "bounds": "null", "penalty": "none"}
_RANDOM_STOPS: dict[object, int] = {(1e-2, 10_000): 1, (1e-5, 500_000): 2}
_LARGER_SIDE = {
    "ash292": 292,
    "ash331": 331,
    "ash608": 608,
    "illc1033": 1033,
    "Maragal_2": 555,
    "Maragal_3": 1690,
    "Maragal_4": 1964,
}


class Case(NamedTuple):
    """A problem of one of the paper's tables."""

    table: int
    problem: str


def rows_by_case(comparison: Comparison) -> dict[Case, list[ComparisonRow]]:
    """The rows that ran with the problem and the stop of one of the tables.

    The settings decide, not the name of the sweep: a run with another tolerance is not compared,
    and a plugin's run on the same problem is.
    """
    cases = {case for case, _, _ in _printed()}
    found: dict[Case, list[ComparisonRow]] = {}
    for row in comparison.rows:
        if (case := _case(row.runs[0].params)) is not None and case in cases:
            found.setdefault(case, []).append(row)
    return found


def printed(case: Case, row: ComparisonRow) -> Mapping[str, str]:
    """The paper's figures for the row's method, if any, by the names of our metrics."""
    params = row.runs[0].params
    steps = {"rd": ("exact",), "sgdas": ("constant", "paper"), "landweber": ("constant",)}
    if params.get("step", "default") not in ("default", *steps.get(params["solver"], ())):
        return {}
    return _printed().get((case, params["solver"], sampler_of(row)), {})


def sampler_of(row: ComparisonRow) -> str:
    run = row.runs[0]
    return "" if run.tags.get("sampler_used") == "false" else run.params.get("sampler", "")


def _case(params: Params) -> Case | None:
    def number(key: str) -> float | None:
        try:
            return float(params[key])
        except (KeyError, ValueError):
            return None

    if number("damp") or any(number(f"stop.{key}") for key in ("max_evals", "max_seconds")):
        return None
    if any(params.get(key, plain) != plain for key, plain in _PLAIN_LEAST_SQUARES.items()):
        return None
    problem, stop = params.get("problem"), (number("stop.rtol"), number("stop.maxiter"))
    if problem == "random" and not number("problem.noise") and stop in _RANDOM_STOPS:
        size = f"{params['problem.m']}x{params['problem.d']} ({number('problem.density')})"
        return Case(_RANDOM_STOPS[stop], size)
    if problem == "suitesparse" and params["problem.planted"] == "true":
        name = params["problem.name"].rpartition("/")[2]
        return Case(3, name) if stop == (1e-2, 10 * _LARGER_SIDE.get(name, 0)) else None
    if problem == "invint" and (number("problem.d"), number("problem.noise")) == (100, 0.005):
        return Case(4, "invint") if params["semiconvergence"] == "true" else None
    return None


@cache
def _printed() -> dict[tuple[Case, str, str], dict[str, str]]:
    text = resources.files(__package__).joinpath("published.csv").read_text(encoding="utf-8")
    lines = csv.DictReader(line for line in text.splitlines() if not line.startswith("#"))
    return {
        (Case(int(line["table"]), line["problem"]), line["solver"], line["sampler"]): line
        for line in lines
    }
