"""The quick way through a Matrix Market file gives what the careful way gives."""

import gzip
import itertools
import re

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy import sparse

from adjfree.io import matrix_market
from adjfree.io.matrix_market import quick
from adjfree.io.matrix_market.scan import count_plain_lines
from adjfree.io.reading import read_system

NUMBER = r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
BANNER = "%%MatrixMarket matrix coordinate real general\n"
LONG = 40_000  # lines, which are more than one block


@pytest.mark.parametrize(("indices", "numbers"), [(0, 1), (2, 0), (2, 1), (2, 2)])
def test_the_scan_is_the_regular_expression(indices, numbers):
    plain = re.compile(
        r"[ \t]*" + r"[ \t]+".join([r"\d+"] * indices + [NUMBER] * numbers) + r"[ \t]*"
    )
    good = " ".join(["12"] * indices + ["-1.5e+3"] * numbers)
    rng = np.random.default_rng(0)
    for _ in range(1500):
        line = list(good)
        for at in rng.integers(len(good), size=rng.integers(1, 4)):
            line[at] = rng.choice([*" \t-+.eE7,x\0", "", "", "", "9" * 20, " 3"])
        line = "".join(line)
        block = f"{' ' * rng.integers(60)}{good}\n{line}\n\n{good}\n"  # across the words' borders
        expected = 3 if plain.fullmatch(line) else None if line.strip(" \t") else 2
        assert count_plain_lines(block.encode(), indices, numbers) == expected, line


def test_scipy_reads_every_plain_spelling_as_python_does(save, monkeypatch):
    monkeypatch.setattr(matrix_market, "_read_entries", None)
    spellings = map("".join, itertools.product(*[["", *"07.-+eE"]] * 6))
    numbers = sorted({each for each in spellings if re.fullmatch(NUMBER, each)})
    numbers = [each for each in numbers if np.isfinite(float(each))] + ["4.9e-324", "0." + "3" * 50]
    lines = "".join(f" \t{number} \n \n" for number in numbers)
    path = save(f"%%MatrixMarket matrix array integer general\n{len(numbers)} 1\n{lines}")
    assert_array_equal(read_system(path).matrix[:, 0], list(map(float, numbers)))


@pytest.mark.parametrize("form", [sparse.coo_array, np.asarray])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
def test_a_well_formed_file_needs_no_closer_look(tmp_path, monkeypatch, form, symmetry):
    monkeypatch.setattr(matrix_market, "_read_entries", None)
    matrix = np.random.default_rng(0).normal(size=(130, 130, 2)) @ [1, 1j]
    mirrors = {"symmetric": matrix.T, "skew-symmetric": -matrix.T, "hermitian": matrix.conj().T}
    matrix = matrix + mirrors.get(symmetry, 0)
    scipy.io.mmwrite(tmp_path / "A.mtx", form(matrix), symmetry=symmetry)
    assert_array_equal(sparse.csr_array(read_system(tmp_path / "A.mtx").matrix).toarray(), matrix)


def long_file(last):
    return f"{BANNER}2 2 {LONG + 1}\n" + "1 1 1.0\n" * LONG + last


@pytest.mark.parametrize(("last", "value"), [("2 2 1.5D+02", 150), ("2 2 0.15-100", 0.15e-100)])
def test_a_late_spelling_that_scipy_would_misread(save, last, value):
    assert read_system(save(long_file(last))).matrix.toarray().tolist() == [[LONG, 0], [0, value]]


@pytest.mark.parametrize(
    "last", ["2 2 1,5", "2 2 1 5", "2 2.5", "2 2 1.5.3", "2 2 1e", "2 2 1e999", "3 2 1", "0 2 1"]
)
def test_a_late_fault_is_found_on_its_line(save, refusal, last):
    refusal(read_system, save(long_file(last)), "", LONG + 3)


def test_a_wrong_checksum_at_the_very_end_is_noticed(save, refusal):
    content = gzip.compress(long_file("2 2 1\n").encode())
    refusal(read_system, save(content[:-8] + bytes(4) + content[-4:]), "CRC")


def test_an_interruption_gets_through(save, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(quick, "count_plain_lines", interrupt)
    with pytest.raises(KeyboardInterrupt):
        read_system(save(long_file("2 2 1")))
