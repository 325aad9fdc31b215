"""What learning costs, and how it ends: budgets, memory, checkpoints, workers and plugins."""

import signal
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse

import adjfree
from adjfree import Fit, Forecast, InputError, Structure
from adjfree.learning.memory import model_memory
from adjfree.structures.entries import products
from adjfree.testing import check_structure
from tests.learning.operators import Counting, error_of, scattered, stencil

TEN = scattered(2000, 2000, 10)
DENSE = np.random.default_rng(0).standard_normal((500, 700))


@pytest.mark.parametrize(
    "matrix",
    [DENSE, DENSE + 1j * DENSE[::-1], np.tril(DENSE), np.vstack([DENSE[:200], np.eye(700)])],
    ids=["real", "complex", "triangular", "stacked"],
)
def test_an_operator_without_structure_pays_little_for_the_attempt(matrix):
    model = adjfree.learn(matrix.dot, 700, rng=0)
    assert (model.structure, model.exact) == ("dense", True)
    assert model.evaluations <= 700 + 40


def test_a_small_problem_does_not_look():
    assert adjfree.learn(np.diff, 60, rng=0).evaluations <= 60 + 7


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ({"max_evals": 60}, "sparse: needs about .* but the budget leaves"),
        ({"max_evals": 8}, "within max_evals"),
        ({"max_seconds": 0}, "within max_seconds"),
        ({"memory": "20kB"}, "sparse: does not fit in 20 kB"),
        ({"structure": "local"}, "local: A is not of this kind"),
    ],
)
def test_the_error_says_what_was_tried_and_what_a_pass_costs(limit, cause):
    counted = Counting(TEN.dot)
    with pytest.raises(InputError, match=f"(?s){cause}.*A pass takes 2,000 evaluations"):
        adjfree.learn(counted, 2000, rng=0, **limit)
    assert counted.calls <= limit.get("max_evals", 30)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"structure": "wavelet"}, "unknown structure 'wavelet'"),
        ({"structure": 3}, "must be a name or a Structure"),
        ({"max_evals": 0}, "max_evals"),
        ({"memory": "much"}, "memory"),
    ],
)
def test_bad_input_costs_no_evaluation(bad, message):
    counted = Counting(TEN.dot)
    with pytest.raises(InputError, match=message):
        adjfree.learn(counted, 2000, **bad)
    assert counted.calls == 0


@pytest.mark.parametrize("name", ["local", "sparse"])
def test_the_peak_stays_within_memory(name):
    function, fitted = stencil((128, 128)), []
    adjfree.learn(np.diff, 20, structure=name)  # imports are not part of the peak
    for megabytes in (3, 5, 8, 12, 20):
        tracemalloc.start()
        try:
            model = adjfree.learn(
                function, (128, 128), structure=name, memory=megabytes * 1e6, rng=0
            )
            fitted.append(model.exact)
        except InputError:
            fitted.append(False)
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert peak <= 1.1e6 * megabytes
    assert (fitted[0], fitted[-1]) == (False, True)


@pytest.mark.parametrize(
    ("group", "files"),
    [
        (
            "0::/job/step",
            {
                "job/memory.max": 9000,
                "job/memory.current": 6000,
                "job/step/memory.max": "max",
                "job/memory.stat": "anon 5\ninactive_file 1000",
            },
        ),
        (
            "4:memory:/hidden",
            {"memory/memory.limit_in_bytes": 9000, "memory/memory.usage_in_bytes": 5000},
        ),
    ],
)
def test_the_default_memory_is_a_quarter_of_what_a_container_leaves(tmp_path, group, files):
    files = {f"sys/fs/cgroup/{name}": content for name, content in files.items()}
    for name, content in {"proc/self/cgroup": f"2:cpu:/\n{group}", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert model_memory(tmp_path) == 1000
    assert model_memory(tmp_path / "no groups") > 1e6


def test_a_budget_that_ends_within_the_measuring_does_not_lose_the_model():
    cropped = TEN[:300].dot  # it has zero columns, so the measuring takes three vectors
    whole = adjfree.learn(cropped, 2000, structure="dense", rng=0)
    cut = adjfree.learn(cropped, 2000, structure="dense", max_evals=whole.evaluations - 1, rng=0)
    assert (whole.exact, cut.exact) == (True, False)
    assert cut.error < 1e-15


def test_a_single_number_may_be_the_image():
    assert error_of(adjfree.learn(np.sum, 1000, rng=0), np.sum) < 1e-13


def test_what_cannot_end_in_time_is_not_begun():
    def slow(x):
        time.sleep(0.002)
        return weights @ x

    weights = np.random.default_rng(0).standard_normal((3, 100_000))
    with pytest.raises(InputError, match=r"dense: needs .* max_seconds leaves time for"):
        adjfree.learn(slow, 100_000, max_seconds=60, rng=0)


def interrupted_at(call):
    def function(x):
        if counted.calls == call:
            signal.raise_signal(signal.SIGINT)
        return TEN @ x

    counted = Counting(function)
    return counted


@pytest.mark.parametrize("harm", ["none", "torn", "flipped"])
def test_a_checkpoint_keeps_the_evaluations_before_ctrl_c(tmp_path, harm):
    path, whole = tmp_path / "journal", adjfree.learn(TEN.dot, 2000, rng=0)
    with pytest.raises(adjfree.Interrupted):
        adjfree.learn(interrupted_at(60), 2000, rng=0, checkpoint=path)
    content = bytearray(path.read_bytes())
    content[-20] ^= harm == "flipped"
    path.write_bytes(content[:-9] if harm == "torn" else content)

    counted = Counting(TEN.dot)
    resumed = adjfree.learn(counted, 2000, checkpoint=path)
    assert counted.calls == whole.evaluations - 59 + 4 + (harm != "none")  # the survey is repeated
    assert resumed.evaluations == whole.evaluations
    assert (resumed.matrix != whole.matrix).nnz == 0


def test_a_checkpoint_of_something_else_is_left_alone(tmp_path):
    path, foreign = tmp_path / "journal", tmp_path / "notes"
    adjfree.learn(TEN.dot, 2000, checkpoint=path)
    foreign.write_text("my notes")
    before = path.read_bytes()
    with pytest.raises(InputError, match="differs in A"):
        adjfree.learn(TEN.T.dot, 2000, checkpoint=path)
    with pytest.raises(InputError, match="is no checkpoint"):
        adjfree.learn(TEN.dot, 2000, checkpoint=foreign)
    assert (path.read_bytes(), foreign.read_text()) == (before, "my notes")


def test_a_checkpoint_cannot_vouch_for_an_operator_that_has_changed_a_little(tmp_path):
    adjfree.learn(TEN.dot, 2000, structure="sparse", checkpoint=tmp_path / "journal")
    changed = TEN + sparse.csr_array(([1e-11], ([5], [9])), shape=TEN.shape)
    model = adjfree.learn(changed.dot, 2000, structure="sparse", checkpoint=tmp_path / "journal")
    assert not model.exact or abs(model.matrix - changed).max() < 1e-12


def test_workers_get_batches_and_the_same_model(capsys):
    sizes = []

    def stack(vectors):
        sizes.append(len(vectors))
        return (TEN @ vectors.T).T

    with ThreadPoolExecutor(2) as pool:
        model = adjfree.learn(
            adjfree.ParallelOperator(stack, 2000, pool, batched=True), rng=0, progress=True
        )
    assert sum(sizes) == model.evaluations > 2 * len(sizes)
    assert (model.matrix != adjfree.learn(TEN.dot, 2000, rng=0).matrix).nnz == 0
    assert "evaluations" in capsys.readouterr().err


@dataclass(frozen=True)
class Reversal(Structure):
    """A diagonal, then the reversal of the order."""

    def forecast(self, box):
        return Forecast(1, 16 * box.d) if box.m == box.d else None

    def learn(self, box):
        yield Fit({"gains": box.evaluate(np.ones((1, box.d)))[0]})

    def operator(self, parameters, x_shape, b_shape):
        return products(sparse.diags_array(parameters["gains"]).tocsr()[:, ::-1])


@dataclass(frozen=True)
class Failing(Reversal):
    def forecast(self, box):
        return 1 / 0


def reversal(x):
    return np.arange(1, 901) * x[::-1]


@pytest.fixture
def plugins(tmp_path, monkeypatch):
    (folder := tmp_path / "shapes-1.0.dist-info").mkdir()
    (folder / "METADATA").write_text("Metadata-Version: 2.1\nName: shapes\nVersion: 1.0\n")
    (folder / "entry_points.txt").write_text(
        f"[adjfree.structures]\nabsent = no_such_module:Structure\n"
        f"failing = {__name__}:Failing\nreversal = {__name__}:Reversal\n"
    )
    monkeypatch.syspath_prepend(tmp_path)


def test_a_plugin_takes_part_and_broken_ones_are_passed_over(plugins, tmp_path):
    with pytest.warns(RuntimeWarning, match="failing failed with ZeroDivisionError"):
        model = adjfree.learn(reversal, 900, rng=0)
    model.save(tmp_path / "model")
    assert error_of(adjfree.Model.load(tmp_path / "model"), reversal) == 0
    assert (
        model.structure
        == adjfree.learn(reversal, 900, structure=Reversal()).structure
        == "reversal"
    )

    told = "(?s)absent: .*no_such_module.*reversal: error"
    with pytest.warns(RuntimeWarning, match="failing"), pytest.raises(InputError, match=told):
        adjfree.learn(DENSE[:, :500].dot, 500, max_evals=100, rng=0)


def test_the_contract_names_each_breach():
    @dataclass(frozen=True)
    class Greedy(Reversal):
        def forecast(self, box):
            box.evaluate(np.ones((13, box.d)))

    @dataclass(frozen=True)
    class Unseeded(Reversal):
        def learn(self, box):
            yield Fit({"gains": np.random.default_rng().random(box.d)})

    @dataclass(frozen=True)
    class OneWay(Reversal):
        def operator(self, parameters, x_shape, b_shape):
            right = super().operator(parameters, x_shape, b_shape)
            return type(right)(right.shape, right.matvec, right.matvec, dtype=float)

    @dataclass(frozen=True)
    class Unscaled(Reversal):
        def column_norms(self, parameters, x_shape, b_shape):
            return np.abs(parameters["gains"])

    check_structure(Reversal(), reversal, 900)
    for structure, breach in [
        (Greedy(), "spends 13 evaluations"),
        (Unseeded(), "same seed"),
        (OneWay(), "dot test"),
        (Unscaled(), "column norms"),
    ]:
        with pytest.raises(AssertionError, match=breach):
            check_structure(structure, reversal, 900)
    with pytest.raises(AssertionError, match="no exact model"):
        check_structure(Reversal(), np.cumsum, 900)
