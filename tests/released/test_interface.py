"""Programs and commands written for a release keep working."""

import contextlib
import re

import numpy as np
import pytest
import yaml

import adjfree
from adjfree.app.cli import main
from tests.released import cases, interface
from tests.released.release import COMMITS, pinned

# In the config these may be null, which follows the precision of the evaluations.
FOLLOW_PRECISION = {"rtol", "gtol"}
GROUPS = {
    "problem": "invint",
    "solver": "auto",
    "sampler": "normal",
    "step": "default",
    "stop": "default",
    "structure": "auto",
    "penalty": "none",
    "executor": "serial",
}
DOCUMENTED = [(commit, path) for commit in COMMITS for path in interface.documented(commit)]
ATTRIBUTES = {
    "Result": "x converged status message residual_norm evaluations iterations seconds stages "
    "history model strength strength_curve",
    "History": "iterations evaluations seconds residual_norms errors",
    "Progress": "x iteration evaluations seconds residual_norm b_norm stationarity",
    "State": "x residual residual_norm iteration dim rng notes",
    "Batch": "directions images",
    "OperatorReport": "ok problems",
}


@pytest.mark.parametrize(("commit", "path"), DOCUMENTED)
def test_a_documented_name_takes_the_same_arguments(commit, path):
    then, now = pinned(commit, "interface")[path], interface.describe(path)
    if "members" in then:
        assert then["members"].items() <= now["members"].items()
        return
    assert set(then.get("bases", [])) <= set(now.get("bases", []))
    assert set(now.get("abstract", [])) <= set(then.get("abstract", []))
    assert now.get("dataclass") or not then.get("dataclass")
    present = {name: (place, *rest) for place, (name, *rest) in enumerate(now["parameters"])}
    for place, (name, kind, *default) in enumerate(then["parameters"]):
        new_place, new_kind, *new_default = present.pop(name)
        assert new_kind == kind
        assert new_place == place or kind == "KEYWORD_ONLY"
        if default:
            assert new_default == default, name
    required = [name for name, (_, kind, *default) in present.items() if not default]
    assert all(present[name][1].startswith("VAR_") for name in required)


@pytest.mark.parametrize(
    ("tolerance", "b", "status"),
    [("rtol", cases.TALL.sum(axis=1), "residual"), ("gtol", cases.B, "stationary")],
)
def test_the_tolerances_are_a_millionth_in_double_precision(tolerance, b, status):
    def run(**options):
        return adjfree.solve(cases.TALL.__matmul__, b, 12, solver="rd", rng=0, **options)

    assert run().status == status
    assert run().iterations == run(**{tolerance: 1e-6}).iterations
    assert run().iterations > run(**{tolerance: 1e-4}).iterations


def test_what_users_receive_has_the_documented_attributes():
    seen = []

    def note(kind, value):
        seen.append(kind)
        assert isinstance(value, getattr(adjfree, kind))
        assert [name for name in ATTRIBUTES[kind].split() if not hasattr(value, name)] == []

    class Step(adjfree.StepRule):
        def lengths(self, state, batch):
            note("State", state)
            note("Batch", batch)
            return np.zeros(1)

    options = {"step": Step(), "maxiter": 1, "callback": lambda now: note("Progress", now)}
    result = adjfree.solve(cases.TALL, cases.B, solver="rd", **options)
    note("Result", result)
    note("History", result.history)
    note("OperatorReport", adjfree.check_operator(np.cumsum, 3))
    assert set(seen) == set(ATTRIBUTES)


def composed(capfd, *arguments):
    assert main(["--cfg", "job", *arguments]) == 0, arguments
    return yaml.safe_load(capfd.readouterr().out)


def assert_holds(config, released):
    for key, value in released.items():
        if isinstance(value, dict):
            assert_holds(config[key], value)
        elif value == "???":
            assert key in config
        elif key != "_name_" and not (key in FOLLOW_PRECISION and config[key] is None):
            assert config[key] == value, key


@pytest.mark.parametrize("commit", COMMITS)
def test_the_top_level_keys_keep_their_defaults(commit, capfd, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    config = composed(capfd)
    assert_holds(config, pinned(commit, "config")["config"])
    assert {group: config[group]["_name_"] for group in GROUPS} == GROUPS


@pytest.mark.parametrize("commit", COMMITS)
def test_every_option_keeps_its_keys_and_defaults(commit, capfd, monkeypatch, tmp_path):
    """One option of each group at a time, since composing is slow."""
    monkeypatch.chdir(tmp_path)
    released = pinned(commit, "config")
    waiting = [[name for name in released if name.startswith(f"{g}/")] for g in GROUPS]
    while chosen := [names.pop() for names in waiting if names]:
        config = composed(capfd, *(name.replace("/", "=") for name in chosen))
        for name in chosen:
            assert_holds(config[name.split("/")[0]], released[name])


@pytest.mark.parametrize("table", ["table1", "table2", "table3", "table4"])
def test_the_papers_experiments_keep_their_names(table, capfd, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert composed(capfd, f"+experiment={table}")["sweep"] == table


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        ([], "-m --multirun --cfg --config-dir --version"),
        (["report"], "--runs-dir --output"),
        (["ui"], "--runs-dir --port"),
        (["list"], "--help"),
    ],
)
def test_the_commands_keep_their_flags(command, flags, capfd):
    with contextlib.suppress(SystemExit):
        main([*command, "--help"])
    assert set(flags.split()) <= set(re.findall(r"(?<![\w-])--?[a-z-]+", capfd.readouterr().out))
