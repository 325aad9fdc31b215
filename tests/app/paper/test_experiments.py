"""Rows of the paper's tables, run from the experiment configs and read from their reports."""

import csv
from importlib import resources
from pathlib import Path

import numpy as np
import pytest
import yaml

import adjfree
from adjfree.app.config.options import conf_dir
from adjfree.io.reading import read_system
from adjfree.problems.invint import InverseIntegration

EXPERIMENTS = Path(conf_dir(), "experiment")


def reported(shell, number, *overrides):
    assert shell(f"+experiment=table{number}", *overrides).code == 0
    assert shell("report").code == 0
    path = Path(f"runs/reports/table{number}/paper-table{number}.csv")
    return {row["method"]: row for row in csv.DictReader(path.read_text().splitlines())}


def assert_near_the_paper(row, column, factor):
    assert 1 / factor < float(row[column]) / float(row[f"{column} (paper)"]) < factor


def load(*parts):
    return yaml.safe_load(EXPERIMENTS.joinpath(*parts).with_suffix(".yaml").read_text())


def swept(number, group):
    for table in (number, 1):  # Table 2 takes its methods from Table 1
        params = load(f"table{table}")["hydra"]["sweeper"]["params"]
        if names := params.get(f"+experiment/{group}"):
            return [name.strip() for name in names.split(",")]
    raise KeyError(group)


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_an_experiment_has_a_job_for_each_printed_row_and_no_other(number):
    text = resources.files("adjfree.app.paper").joinpath("published.csv").read_text()
    printed = {tuple(row[1:4]) for row in csv.reader(text.splitlines()) if row[0] == str(number)}
    problems = ["invint"]
    if number < 4:
        cases = [load("case", name)["problem"] for name in swept(number, "case")]
        label = "{name}" if number == 3 else "{m}x{d} ({density})"
        problems = [label.format(**case).rpartition("/")[2] for case in cases]
    methods = [
        {key: value for entry in load("method", name)["defaults"] for key, value in entry.items()}
        for name in swept(number, "method")
    ]
    assert printed == {
        (problem, method["override /solver"], method.get("override /sampler", ""))
        for problem in problems
        for method in methods
    }


def test_table_1_matches_the_print_with_the_papers_step_and_beats_it_with_the_theorems(shell):
    methods = "sgdas_rademacher_paper,sgdas_rademacher_constant,sgdas_coordinate_paper"
    rows = reported(shell, 1, "+experiment/case=1200x300", f"+experiment/method={methods}")
    assert rows["sgdas rademacher step=paper"]["residual (paper)"] == "8.69e-01"
    assert_near_the_paper(rows["sgdas rademacher step=paper"], "residual", 1.05)
    assert_near_the_paper(rows["sgdas coordinate step=paper"], "norm of x", 1.5)
    assert float(rows["sgdas rademacher step=constant"]["residual"]) <= 1e-2


def test_table_2_compares_only_the_runs_with_the_papers_stop(shell):
    job = ("+experiment/case=150x100", "+experiment/method=rd_coordinate")
    (row,) = reported(shell, 2, *job, "stop.rtol=1e-5,1e-3").values()
    assert (row["method"], row["status"]) == ("rd coordinate", "1 residual")
    assert_near_the_paper(row, "residual", 1.1)


def test_table_3_runs_from_a_folder(shell, data):
    job = ("+experiment/case=illc1033", "+experiment/method=rd_normal")
    rows = reported(shell, 3, *job, f"problem.folder={data / 'paper'}")
    assert_near_the_paper(rows["rd normal"], "residual", 2)


def test_table_3_allows_ten_times_the_larger_side(data):
    for name in swept(3, "case"):
        matrix = read_system(min((data / "paper").glob(f"{name}.*"))).matrix
        assert load("case", name)["stop"]["maxiter"] == 10 * max(matrix.shape)


def test_table_4_has_morozovs_very_stop_and_the_best_iterate_from_one_run(shell):
    row = reported(shell, 4, "+experiment/method=rd_normal", "stop.maxiter=45000")["rd normal"]
    assert len(shell.runs("table4")) == 1
    problem = InverseIntegration().build()

    def error_of(**stop):
        result = adjfree.solve(problem.operator, problem.b, solver="rd", rng=0, **stop)
        error = np.linalg.norm(result.x - problem.truth) / np.linalg.norm(problem.truth)
        return result.iterations, error

    index, error = error_of(noise_level=problem.noise_level)
    assert (row["stop index"], row["Morozov error"]) == (str(index), f"{error:.3f}")
    best, least = error_of(rtol=0, maxiter=int(row["best iteration"]))
    assert row["best error"] == f"{least:.3f}"
    assert all(error_of(rtol=0, maxiter=best + shift)[1] > least for shift in (-1, 1))
    assert_near_the_paper(row, "stop index", 1.2)
    pictures = {path.stem for path in Path("runs/reports/table4").glob("paper-*.png")}
    assert pictures == {"paper-factors", "paper-data", "paper-semiconvergence"}
