"""Writes the pinned files anew with the released code: `python -m tests.released.record`."""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import yaml

import adjfree
from tests.released import cases, interface, release

PINS = release.HERE / "pins"


def record_checkpoint(name, cut):
    """Returns where the run stood, and what the release needed to finish it."""
    path = PINS / f"{name}.npz"
    try:
        ended = cut.solve(cases.Spy(cut.matrix, cut.at), checkpoint=path, **cut.first)
    except adjfree.Interrupted as interrupted:
        ended = interrupted.result
    assert not ended.converged, name
    assert ended.stages[-1] == cut.stage, (name, ended.stages)
    spy = cases.Spy(cut.matrix)
    assert cut.solve(spy, checkpoint=shutil.copy(path, "copy.npz")).converged, name
    return {
        "iterations": ended.iterations,
        "evaluations": ended.evaluations,
        "residual_norm": float(ended.history.residual_norms[-1]),
        "next_column": spy.columns[0] if spy.columns else None,
        "calls_to_finish": spy.calls,
    }


def record_config(folder):
    files = {path.relative_to(folder).with_suffix(""): path for path in folder.rglob("*.yaml")}
    config = {name.as_posix(): yaml.safe_load(files[name].read_text()) for name in sorted(files)}
    return {
        name: {key: value for key, value in keys.items() if key not in ("defaults", "hydra")}
        for name, keys in config.items()
        if not name.startswith("experiment/")
    }


def write(name, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    (PINS / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record():
    shutil.rmtree(PINS, ignore_errors=True)
    PINS.mkdir()
    write("interface", {path: interface.describe(path) for path in interface.documented()})
    write("config", record_config(Path(adjfree.__file__).parents[1] / "conf"))
    write("iterates", {name: x for name in cases.SEEDED if (x := cases.iterates(name))})
    write("checkpoints", {name: record_checkpoint(name, cut) for name, cut in cases.CUTS.items()})


if __name__ == "__main__":
    if Path(adjfree.__file__).parents[1] != release.ROOT:
        record()
    else:
        with tempfile.TemporaryDirectory() as folder:
            if not release.unpack(folder):
                sys.exit(f"git cannot find the commit {release.COMMIT}")
            ended = release.python(folder, "-m", "tests.released.record", cwd=folder)
        sys.exit(ended.stderr if ended.returncode else 0)
