"""Pins a release with its own code: `python -m tests.released.record COMMIT`."""

import contextlib
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml

import adjfree
from tests.released import cases, interface, learned, release


def record_checkpoint(path, cut):
    """Where the run stood and what the release needed to finish it, and the answer that it gave."""
    try:
        ended = cut.solve(cases.Spy(cut.matrix, cut.at), checkpoint=path, **cut.first)
    except adjfree.Interrupted as interrupted:
        ended = interrupted.result
    assert not ended.converged, path
    assert ended.stages[-1] == cut.stage, (path, ended.stages)
    spy, whole = cases.Spy(cut.matrix), cases.Spy(cut.matrix)
    finished = cut.solve(spy, checkpoint=release.copy_checkpoint(path, "."))
    assert finished.converged, (path, finished.message)
    cut.solve(whole)
    return {
        "iterations": ended.iterations,
        "evaluations": ended.evaluations,
        "residual_norm": float(ended.history.residual_norms[-1]),
        "next_column": spy.columns[0] if spy.columns else None,
        "calls_to_finish": spy.calls,
        "calls_spared": whole.calls - spy.calls,
        "strength": getattr(finished, "strength", None),
    }, finished.x


def record_learning(folder):
    """Returns the entries for the table of checkpoints."""
    models, journals, checkpoints, answers = {}, {}, {}, {}
    for name, (function, x0) in learned.MODELS.items():
        model = adjfree.learn(function, x0=x0, structure=name.split("-")[0], rng=0)
        assert model.exact, name
        model.save(folder / f"{name}.model")
        models[name] = learned.facts(model)
    for name, (matrix, structure, at) in learned.JOURNALS.items():
        path, spy, whole = folder / f"{name}.journal", cases.Spy(matrix), cases.Spy(matrix)
        with contextlib.suppress(adjfree.Interrupted):
            learned.learn(cases.Spy(matrix, at), structure, checkpoint=path)
        learned.learn(spy, structure, checkpoint=release.copy_checkpoint(path, "."))
        learned.learn(whole, structure)
        assert at < whole.calls, name
        journals[name] = {"calls_spared": whole.calls - spy.calls}
    for name, cut in learned.CUTS.items():
        checkpoints[name], answers[name] = record_checkpoint(folder / f"{name}.npz", cut)
    write(folder / "models.json", models)
    write(folder / "journals.json", journals)
    np.savez(folder / "answers.npz", **answers)
    return checkpoints


def record_config(folder):
    files = {path.relative_to(folder).with_suffix(""): path for path in folder.rglob("*.yaml")}
    config = {name.as_posix(): yaml.safe_load(files[name].read_text()) for name in sorted(files)}
    return {
        name: {key: value for key, value in keys.items() if key not in ("defaults", "hydra")}
        for name, keys in config.items()
        if not name.startswith("experiment/")
    }


def write(path, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record(commit):
    folder = release.PINS / commit
    folder.mkdir()  # fails if the release is pinned already: stored samples are never made anew
    names = interface.documented(commit)
    write(folder / "interface.json", {path: interface.describe(path) for path in names})
    write(folder / "config.json", record_config(Path(adjfree.__file__).parents[1] / "conf"))
    checkpoints = {
        name: record_checkpoint(folder / f"{name}.npz", cut)[0]
        for name, cut in cases.cuts_of(commit).items()
    }
    if commit == release.FIRST:
        iterates = {name: x for name in cases.SEEDED if (x := cases.iterates(name))}
        write(folder / "iterates.json", iterates)
    else:
        sys.path.append(str(release.OUTSIDE))
        checkpoints |= record_learning(folder)
    write(folder / "checkpoints.json", checkpoints)


if __name__ == "__main__":
    (commit,) = sys.argv[1:]
    if Path(adjfree.__file__).parents[1] != release.ROOT:
        record(commit)
    else:
        with tempfile.TemporaryDirectory() as folder:
            if not release.unpack(commit, folder):
                sys.exit(f"git cannot find the commit {commit}")
            ended = release.python(folder, "-m", "tests.released.record", commit, cwd=folder)
        sys.exit(ended.stderr if ended.returncode else 0)
