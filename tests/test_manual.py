"""The code in the manual, the docstrings and the examples runs, and links lead somewhere."""

import doctest
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import adjfree
from adjfree import testing, theory
from adjfree.api import inspection, solving
from benchmarks.__main__ import PAGES as PAGES_OF_BENCHMARKS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
SCRIPTS = [path for path in sorted(ROOT.glob("examples/*.py")) if path.name != "pictures.py"]
PUBLIC = adjfree, adjfree.samplers, adjfree.solvers, adjfree.steps, adjfree.stops, testing, theory


def code_in(page, language="python"):
    text = page.read_text(encoding="utf-8")
    return re.findall(
        rf"(?<!<!-- not run -->\n)^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE
    )


def run(script, folder):
    command, environment = [sys.executable, script], {**os.environ, "MPLBACKEND": "agg"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", list(filter(code_in, PAGES)), ids=lambda page: page.name)
def test_python_in_a_page_runs_and_prints_what_its_comments_say(page, tmp_path):
    code = "\n".join(code_in(page))
    (tmp_path / "page.py").write_text(code, encoding="utf-8")
    printed = run("page.py", tmp_path)
    for promised in re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE):
        assert promised in printed
        printed = printed.partition(promised)[2]  # each promise needs a line of its own


# The commands of the other pages install packages, start the UI or take minutes.
@pytest.mark.parametrize(
    "name",
    [
        "reference/command-line.md",
        "how-to/from-the-shell.md",
        "how-to/compare-methods.md",
        "how-to/nonlinear.md",
    ],
)
def test_commands_in_a_page_run(name, tmp_path):
    commands = "\n".join(code_in(ROOT / "docs" / name, "sh"))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-ec", commands],
        cwd=tmp_path,
        env={**os.environ, "PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "runs" / "mlflow.db").exists()


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.name)
def test_an_example_converges_at_the_cost_that_the_gallery_states(script, tmp_path):
    if script.name == "compiled.py" and not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    printed = run(script, tmp_path)
    assert re.search("within the tolerance|reached the noise level|x is a least-squares", printed)
    if (tmp_path / f"{script.stem}.png").exists():
        gallery = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
        stated = re.search(rf"/{script.name}\).*\*\*(\d+) evaluations", gallery)[1]
        taken = re.search(r"It took (\d+) evaluations", printed)[1]
        # Another BLAS rounds differently, which can add or save a step.
        assert int(taken) == pytest.approx(int(stated), rel=0.1, abs=1)


@pytest.mark.parametrize("module", [solving, inspection])
def test_docstring_examples(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


@pytest.mark.parametrize("section", PAGES_OF_BENCHMARKS)
def test_each_benchmark_has_its_place(section):
    page = (ROOT / "docs" / PAGES_OF_BENCHMARKS[section]).read_text(encoding="utf-8")
    assert page.count(f"<!-- {section} -->") == page.count(f"<!-- /{section} -->") == 1


def test_the_site_has_every_public_name_and_loads_nothing_from_elsewhere(tmp_path):
    pytest.importorskip("mkdocstrings", reason="the extra docs is not installed")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    files = [*tmp_path.rglob("*.html"), *tmp_path.rglob("*.css")]
    site = "".join(path.read_text(encoding="utf-8") for path in files)
    names = [f"{module.__name__}.{name}" for module in PUBLIC for name in module.__all__]
    assert [name for name in names if f'id="{name}"' not in site] == []
    loads = r"""(?:src=|<link[^>]*href=|url\(|@import )["']?(?:https?:)?//[^ >]*"""
    assert re.findall(loads, site) == []


def public_callables():
    """Functions, constructors and methods, except those that only adjfree itself calls."""
    built_by_adjfree = adjfree.Model, adjfree.Status, adjfree.Uncertainty
    for module in PUBLIC:
        for thing in filter(callable, (getattr(module, name) for name in module.__all__)):
            is_exception = inspect.isclass(thing) and issubclass(thing, BaseException)
            if thing not in built_by_adjfree and not is_exception:
                yield thing
            if module is adjfree and inspect.isclass(thing):
                for name, member in inspect.getmembers(thing, callable):
                    if name in vars(thing) and not name.startswith("_") and name != "run":
                        yield member


def test_every_public_argument_is_in_its_docstring():
    missing = [
        f"{thing.__qualname__}({name})"
        for thing in public_callables()
        for name in inspect.signature(thing).parameters
        if name != "self"
        and not name.startswith("_")
        and not re.search(rf"\b{name}\b", inspect.getdoc(thing) or "")
    ]
    assert missing == []


def test_the_library_loads_without_the_tools_of_the_command_line(tmp_path):
    script = """
import sys, numpy, adjfree
adjfree.solve([[1]], [1])
A = numpy.random.default_rng(0).standard_normal((400, 300))
adjfree.solve(lambda x: A @ x, A[:, 0], 300, rng=0)  # every structure is tested in vain
print(*sys.modules)
"""
    (tmp_path / "script.py").write_text(script)
    heavy = {"hydra", "mlflow", "matplotlib", "pydantic", "h5py", "distributed", "tqdm"}
    heavy |= {"scipy.fft", "scipy.ndimage", "scipy.special", "adjfree.nonlinear"}
    assert not heavy & set(run("script.py", tmp_path).split())
