import pickle
import sys

import numpy as np
import pytest

from adjfree import InputError
from adjfree.problems.function import FunctionProblem
from adjfree.problems.named_function import NamedFunction


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


def write(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)


def test_a_file_can_import_its_neighbours_and_leaves_no_trace(tmp_path):
    write(tmp_path / "lab" / "gains.py", "GAIN = 3")
    write(tmp_path / "lab" / "model.py", "from gains import GAIN\ndef f(x): return GAIN * x")
    assert NamedFunction("lab/model.py:f")(2) == 6
    assert not list(tmp_path.rglob("__pycache__"))


def test_a_package_in_the_working_folder_is_found(tmp_path):
    write(tmp_path / "bench" / "__init__.py", "")
    write(tmp_path / "bench" / "optics.py", "class Lens:\n    forward = staticmethod(abs)")
    assert NamedFunction("bench.optics:Lens.forward")(-2) == 2


@pytest.mark.parametrize("name", ["random.py", "my model.v2.py"])
def test_any_file_name_will_do_and_hides_no_module(tmp_path, name):
    write(tmp_path / name, "import random\ndef f(x): return random.Random(x).__class__.__name__")
    assert NamedFunction(f"{name}:f")(1) == "Random"


def test_a_function_travels_by_name(tmp_path):
    write(tmp_path / "model.py", "import threading\nf = lambda x, lock=threading.Lock(): -x")
    function = NamedFunction("model.py:f")
    assert function(1) == pickle.loads(pickle.dumps(function))(1) == -1


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        ("", "model.py", "model.py:forward"),
        ("", "absent.py:f", "does not exist"),
        ("", "absent.module:f", "No module named 'absent'"),
        ("def forward(x): pass", "model.py:f", "it has: forward"),
        ("f = 3", "model.py:f", "not a function"),
        ("def f(:", "model.py:f", "SyntaxError.*line 1"),
        ("raise SystemExit(3)", "model.py:f", "SystemExit"),
    ],
)
def test_a_wrong_name_is_explained(tmp_path, source, name, message):
    write(tmp_path / "model.py", source)
    with pytest.raises(InputError, match=message):
        NamedFunction(name)(0)


def test_x0_stands_in_for_the_shape():
    np.save("b.npy", np.ones((4, 3)))
    np.save("x0.npy", np.zeros((3, 4)))
    instance = FunctionProblem("numpy:transpose", "b.npy", x0="x0.npy").build()
    assert (instance.x_shape, instance.b.shape) == ((3, 4), (4, 3))
    with pytest.raises(InputError, match="x_shape"):
        FunctionProblem("numpy:transpose", "b.npy")


def test_the_description_says_what_was_left_out_of_each_file(tmp_path):
    write(tmp_path / "b.csv", "1\nNA\n3\n")
    write(tmp_path / "start.csv", "guess\n0\n0\n0\n")
    instance = FunctionProblem("numpy:cumsum", "b.csv", x0="start.csv", missing=True).build()
    assert instance.b.mask.tolist() == [False, True, False]
    assert "b from b.csv (It lacks 1 of 3 values" in instance.description
    assert "x0 from start.csv (The numbers start on line 2.)" in instance.description
