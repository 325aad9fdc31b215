import re
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import adjfree

SOURCE = '''
from dataclasses import dataclass
import numpy as np
from scipy.sparse.linalg import aslinearoperator
import adjfree
from adjfree.problems.base import Instance, Problem

@dataclass(frozen=True)
class Head(adjfree.RandomSampler):
    """Moves the first few unknowns only."""
    reach: int = 2

    def sample(self, rng, count, dim):
        return rng.standard_normal((count, dim)) * (np.arange(dim) < self.reach)

class Spoilt(adjfree.RandomSampler):
    def sample(self, rng, count, dim):
        return np.full((count, dim), np.nan)

@dataclass(frozen=True)
class After(adjfree.StopCriterion):
    steps: int

    def fires(self, state):
        return state.iteration >= self.steps

@dataclass(frozen=True)
class Diagonal(Problem):
    entries: tuple[float, ...] = (1.0, 2.0)

    def build(self):
        return Instance(np.diag(self.entries), np.ones(len(self.entries)))

@dataclass(frozen=True)
class Scaling(adjfree.Structure):
    """A factor for each unknown."""

    def forecast(self, box):
        return adjfree.Forecast(1, 8 * box.d) if box.m == box.d else None

    def learn(self, box):
        yield adjfree.Fit({"factors": box.evaluate(np.ones((1, box.d)))[0]})

    def operator(self, parameters, x_shape, b_shape):
        return aslinearoperator(np.diag(parameters["factors"]))

@dataclass(frozen=True)
class Pinned(adjfree.Penalty):
    """Keeps one unknown small."""
    index: int = 0

    def operators(self, x_shape):
        return [np.eye(x_shape[0])[[self.index]]]
'''
POINTS = {
    "lab_one": """
[adjfree.samplers]
head = lab_one:Head
spoilt = lab_one:Spoilt
twin = lab_one:Head
[adjfree.stops]
after = lab_one:After
[adjfree.problems]
diagonal = lab_one:Diagonal
mri = lab_one:Diagonal
[adjfree.structures]
scaling = lab_one:Scaling
sparse_inverse = lab_one:Scaling
[adjfree.penalties]
pinned = lab_one:Pinned
""",
    "lab_two": """
[adjfree.samplers]
broken = lab_two:Anything
twin = lab_one:Head
spherical = lab_one:Head
""",
}
QUICK = ("solver=rd", "stop.maxiter=20")


def wheel(folder, name, source):
    info = f"{name}-1.2.dist-info"
    files = {
        f"{name}.py": source,
        f"{info}/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.2\n",
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{info}/entry_points.txt": POINTS[name],
        f"{info}/RECORD": "",
    }
    with zipfile.ZipFile(path := folder / f"{name}-1.2-py3-none-any.whl", "w") as archive:
        for member, text in files.items():
            archive.writestr(member, text)
    return path


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugins")
    wheels = [wheel(folder, "lab_one", SOURCE), wheel(folder, "lab_two", "import no_such_driver")]
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--target"]
    subprocess.run([*pip, folder / "site", *wheels], check=True, capture_output=True)
    return folder / "site"


@pytest.fixture(autouse=True)
def installed(site, shell, monkeypatch):
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=":")


@pytest.mark.parametrize(
    "launcher",
    ["hydra/launcher=joblib hydra.launcher.n_jobs=2", "hydra/launcher=submitit_local"],
    ids=["joblib", "submitit"],
)
def test_a_plugin_and_its_fields_reach_the_launchers_workers(shell, launcher):
    ended = shell("-m", *QUICK, "sampler=head", "sampler.reach=3", "sweep=s", *launcher.split())
    (run,) = shell.runs("s")
    assert (ended.code, "1 of 1 jobs" in ended.out) == (0, True)
    assert np.count_nonzero(np.load(shell.artifact(run, "solution.npy"))) == 3
    tags = run.data.tags
    assert (tags["sampler.package"], tags["sampler.version"]) == ("lab_one", "1.2")
    assert [path.name for path in shell.folder.iterdir()] == ["runs"]


def test_a_broken_plugin_costs_only_its_own_job(shell):
    ended = shell("-m", *QUICK, "sampler=broken,head", "sampler.reach=3", "sweep=s")
    assert ended.code == 1
    assert re.search("Failed: .*lab_two.*no_such_driver", ended.out)
    assert [run.info.status for run in shell.runs("s")] == ["FAILED", "FINISHED"]


def test_problems_and_criteria_are_plugins_too(shell):
    shell("problem=diagonal", "problem.entries=[1,2,4]", "solver=rd", "stop=after", "stop.steps=7")
    (run,) = shell.runs()
    assert (run.data.metrics["iterations"], run.data.tags["shape"]) == (7, "3 x 3")
    assert run.data.tags["status"] == "criterion"


def test_so_are_structures_and_penalties(shell):
    problem = "problem=diagonal", "problem.entries=[1,2,4]", "black_box=true", "output=x.npy"
    shell(*problem, "structure=scaling", "penalty=pinned", "penalty.index=1", "strength=4")
    assert np.load("x.npy") == pytest.approx([1, 2 / (2**2 + 4), 1 / 4])
    tags = shell.runs()[0].data.tags
    assert tags["structure"] == "scaling"
    assert tags["structure.package"] == tags["penalty.package"] == "lab_one"


@pytest.mark.parametrize(
    ("command", "code", "message"),
    [
        ("sampler=broken", 2, "lab_two cannot be loaded.*no_such_driver"),
        ("sampler=broken sampler.size=1", 2, "lab_two cannot be loaded"),
        ("sampler=twin", 2, "lab_... and lab_... each provide"),
        ("sampler=head sampler.reach=far", 2, "sampler.reach=far.*integer"),
        ("sampler=haed", 2, "did you mean head"),
        ("sampler=spoilt", 1, "Spoilt returned NaN"),
        ("sampler=spherical", 0, "built-in.*lab_two"),
    ],
)
def test_trouble_with_a_plugin_is_named(shell, command, code, message):
    ended = shell(*QUICK, *command.split())
    assert ended.code == code
    assert re.fullmatch(f"adjfree: .*{message}.*\n", ended.err)


def test_a_plugin_keeps_a_name_that_a_later_built_in_has_taken(shell):
    ended = shell("problem=mri", "problem.entries=[2,4]", "output=x.npy")
    assert (ended.code, ended.err) == (0, "")
    assert np.load("x.npy") == pytest.approx([1 / 2, 1 / 4])
    adjfree.learn(np.negative, 3, structure="sparse_inverse").save("a.model")
    model = adjfree.Model.load("a.model")
    assert type(model._family).__module__ == "lab_one"
    assert model @ np.ones(3) == pytest.approx(-1)


def test_the_list_shows_origins_and_faults(shell):
    out = shell("list").out
    assert re.search(
        r"sampler=head +lab_one 1.2 +Moves the first few unknowns only. \[reach\]", out
    )
    assert re.search(r"solver=rd +built-in +\w", out)
    assert re.search(r"structure=scaling +lab_one 1.2 +A factor for each unknown", out)
    assert re.search(r"penalty=pinned +lab_one 1.2 +Keeps one unknown small. \[index\]", out)
    unusable = re.findall(r"sampler=(\w+) .*UNUSABLE", out)
    assert sorted(unusable) == ["broken", "spherical", "twin", "twin"]
