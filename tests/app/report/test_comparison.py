import math

from adjfree.app.report.comparison import compare
from adjfree.app.tracking.reading import StoredRun


def run(residual=1.0, state="FINISHED", used="true", **params):
    params = {key.replace("_", "."): str(value) for key, value in params.items()}
    tags = {"status": "residual" if state == "FINISHED" else "failed", "sampler_used": used}
    return StoredRun("", state, {"solver": "rd", **params}, {"relative_residual": residual}, tags)


def test_seeds_are_pooled_and_failures_are_only_counted():
    runs = [run(value, seed=seed, problem_seed=seed) for seed, value in enumerate([9, 1, 2])]
    assert compare([*runs, run(100, "FAILED", seed=3)]).cells() == [
        ["solver", "residual", "status"],
        ["rd", "2.00e+00", "3 residual, 1 failed"],
    ]


def test_nan_is_the_worst_value():
    (row,) = compare([run(value) for value in (1, math.nan, 2)]).rows
    assert row.median("relative_residual") == 2


def test_only_keys_that_tell_rows_apart_become_columns():
    runs = [
        run(problem_name=name, problem_density=name, stop_maxiter=name, damp=damp, memory=1)
        for name in "ab"
        for damp in (0, 1)
    ]
    table = compare(runs)
    assert (table.keys, len(table.rows)) == (
        ["problem.name", "problem.density", "solver", "damp"],
        4,
    )


def test_an_unused_sampler_makes_no_row_of_its_own():
    runs = [
        run(solver=solver, sampler=sampler, used=used)
        for solver, used in [("rd", "true"), ("cgs", "false")]
        for sampler in "ab"
    ]
    labels = [row[:2] for row in compare(runs).cells()[1:]]
    assert labels == [["rd", "a"], ["rd", "b"], ["cgs", "-"]]
