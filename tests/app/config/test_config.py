import dataclasses
import io
import re
import sys
from pathlib import Path

import pytest
import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given
from hypothesis import strategies as st

from adjfree import registry
from adjfree.app.config.arguments import parse, quoted
from adjfree.app.config.options import conf_dir

BUILT_INS = [e for kind in registry.KINDS for e in registry.entries(kind) if not e.is_plugin]


@pytest.mark.parametrize("entry", BUILT_INS, ids=lambda entry: f"{entry.kind}={entry.name}")
def test_each_option_file_mirrors_its_dataclass(entry):
    option = yaml.safe_load((conf_dir() / entry.kind / f"{entry.name}.yaml").read_text())
    expected = {
        field.name: "???" if field.default is dataclasses.MISSING else field.default
        for field in dataclasses.fields(entry.load())
    }
    if entry.name == "discrepancy":
        expected["noise_level"] = "auto"
    expected |= dict.fromkeys(expected.keys() & {"rtol", "gtol"})  # null stands for their default
    assert option == {"_name_": entry.name, **expected}


def test_the_reference_names_every_key():
    page = (Path(__file__).parents[3] / "docs/reference/command-line.md").read_text()
    files = [path for path in conf_dir().rglob("*.yaml") if "experiment" not in path.parts]
    keys = {key for path in files for key in yaml.safe_load(path.read_text())}
    keys |= {path.stem for path in files}
    keys -= {"_name_", "defaults", "hydra", "config"}
    assert {key for key in keys if not re.search(rf"[`.=]{key}[`=]", page)} == set()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solver=rdd", "did you mean rd.*landweber"),
        ("solvr=rd", "unknown key solvr; did you mean solver"),
        ("stop.rtoll=1", "did you mean rtol.*gtol"),
        ("sampler.density=1", "sampler.density.*no fields"),
        ("seed.of.x=1", "unknown key seed.of.x"),
        ("+sed=1", "did you mean seed"),
        ("+solver._target_=os.getcwd", "unknown key solver._target_"),
        ("stop.rtol=-1", "stop.rtol=-1: .*greater than or equal to 0"),
        ("stop.rtol=true", "stop.rtol"),
        ("stop.noise_level=some", "number.*'auto'"),
        ("stop.maxiter=1.5", "stop.maxiter"),
        ("stop=iterations", "needs stop.maxiter"),
        ("memory=lots", "256MB"),
        ("problem=random problem.density=2", "density must be at most 1"),
        ("problem=file", "needs problem.matrix"),
        ("solver=tfqmr step=exact", "takes no step"),
        ("executor=threads executor.workers=0", "executor.workers"),
        ("output=x.xlsx", r"\.npy"),
        ("problem=file problem.matrix=A.npy output=./A.npy", "would overwrite problem.matrix"),
        ("weights=w.npy model=w.npy", "would overwrite weights"),
        ("bounds=0", r"bounds=0: write \[low,high\]"),
        ("strength=2", "needs a penalty"),
        ("penalty=tv strength=-1", "strength=-1"),
        ("penalty=file", "needs penalty.matrix"),
        ("structure=lokal", "did you mean local"),
        ("png_bits=12", "8 or 16"),
        ("seed=1,2", "add -m"),
        ("seed=${nothing}", "nothing"),
        ("seed=[1", "cannot read"),
        ("~solver", "no solver is selected"),
        ("lst", "list, ui, report"),
        ("-m solver=rd,rdd", "did you mean rd"),
        ("-m seed=1,2 damp=-1", "damp=-1"),
        ("-m seed=1,2 output=x.npy", "hydra:job.num"),
        ("-m solver=rd,probe solver.widht=2", "did you mean width"),
    ],
)
def test_a_wrong_command_gets_one_line_and_writes_nothing(bare_shell, command, message):
    ended = bare_shell(*command.split())
    assert ended.code == 2
    assert re.fullmatch(f"adjfree: .*{message}.*\n", ended.err)
    assert list(bare_shell.folder.iterdir()) == []


@pytest.mark.parametrize(("argument", "text"), [("--help", "Least squares"), ("damp=x", "damp=x")])
def test_help_and_errors_do_not_import_mlflow(bare_shell, argument, text):
    ended = bare_shell.spawn(argument, PYTHONPROFILEIMPORTTIME="1")
    assert text in ended.out + ended.err
    assert "adjfree.app.cli" in ended.err
    assert not re.search(r"\| +(mlflow|matplotlib)\b", ended.err)


@given(st.text("ab1e \\'\",=[]()~é#", min_size=1))
def test_hydra_reads_quoted_text_back(text):
    (override,) = OverridesParser.create().parse_overrides([f"key={quoted(text)}"])
    assert override.value() == text


@pytest.mark.parametrize(
    ("text", "sides"),
    [
        ("[0,null]", [0, None]),
        ("(0, None)", [0, None]),
        ("-inf,1e3", [-float("inf"), 1000]),
        ("[,ä (1).npy]", [None, "ä (1).npy"]),
        ("['a,b.npy',1]", ["a,b.npy", 1]),
    ],
)
def test_bounds_may_be_written_as_in_python(text, sides):
    (override,) = OverridesParser.create().parse_overrides(parse([f"bounds={text}"]).overrides)
    assert override.value() == sides


def test_the_config_can_be_printed_with_options_of_ones_own(bare_shell):
    (bare_shell.folder / "mine" / "problem").mkdir(parents=True)
    (bare_shell.folder / "mine" / "problem" / "tiny.yaml").write_text("_name_: invint\nd: 3")
    ended = bare_shell("problem=tiny", "--cfg", "job", "--config-dir", "mine", "sweep=1e3")
    config = yaml.safe_load(ended.out)
    assert (config["problem"], config["sweep"]) == ({"_name_": "invint", "d": 3}, "1e3")


def test_a_narrow_encoding_prints_everything(bare_shell, monkeypatch):
    narrow = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", narrow)
    assert bare_shell("--cfg", "job", "output=σé.npy").code == bare_shell("list").code == 0
    assert "output: \\u03c3é.npy" in narrow.buffer.getvalue().decode("cp1252")
