"""`adjfree report` on real sweeps."""

import base64
import csv
import statistics
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

from adjfree.app.report.command import folder_name

QUICK = ("problem=random", "problem.m=20", "problem.d=8", "problem.density=1", "stop.maxiter=40")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_the_latest_sweep_becomes_a_page_with_its_table_and_figures(shell):
    shell("-m", *QUICK, "solver=sgdas", "sweep=older")
    shell("-m", *QUICK, "solver=rd", "sampler=normal,coordinate", "seed=range(3)", "sweep=newer")
    ended = shell("report")
    folder = Path("runs/reports/newer")
    assert (ended.code, ended.out.splitlines()[0]) == (0, str(folder / "report.html"))
    assert {path.name for path in folder.iterdir()} == {
        *("report.html", "table.csv", "table.md", "table.tex"),
        *("convergence.png", "convergence.pdf"),
    }
    page, rows = Page(folder / "report.html"), rows_of(folder / "table.csv")
    assert [row["sampler"] for row in rows] == ["normal", "coordinate"]
    for row in rows:
        runs = [run.data for run in shell.runs("newer")]
        own = [run for run in runs if run.params["sampler"] == row["sampler"]]
        median = statistics.median(run.metrics["relative_residual"] for run in own)
        assert float(row["residual"]) == pytest.approx(median, rel=0.01)
        assert row["residual"] in page.texts
        assert all(
            row["residual"] in (folder / f"table.{end}").read_text() for end in ("md", "tex")
        )
    png = base64.b64encode((folder / "convergence.png").read_bytes()).decode()
    assert page.links == [f"data:image/png;base64,{png}"]

    assert shell("report", "older", "--output", "elsewhere").code == 0
    assert rows_of(Path("elsewhere/table.csv"))[0]["solver"] == "sgdas"
    Path("taken").touch()
    assert "cannot be written" in shell("report", "--output", "taken").err
    missing = shell("report", "oldest")
    assert missing.code == 2
    assert "older" in missing.err


def test_names_stay_text_and_a_failed_job_is_shown_with_its_cause(shell):
    name, matrix = "../<script>$x_{$", "=<i>$a^{$.npy"
    np.save(matrix, np.eye(3))
    files = f"problem.matrix={matrix},absent.npy"
    assert shell("-m", "solver=rd", "problem=file", files, f"sweep={name}").code == 1
    assert shell("report", name).code == 0
    (folder,) = Path("runs/reports").iterdir()
    page = Page(folder / "report.html")
    assert not page.tags & {"script", "i"}
    assert {name, matrix, "Runs that did not finish"} <= set(page.texts)
    assert shell.runs(name)[1].data.tags["error"] in page.texts
    assert rows_of(folder / "table.csv")[0]["problem.matrix"] == f"'{matrix}"


def test_a_sweep_with_nothing_but_failures_still_has_a_report(shell):
    shell("-m", "problem=file", "problem.matrix=absent.npy", "sweep=sad")
    assert shell("report").code == 0
    assert "Runs: 1 failed." in Page(Path("runs/reports/sad/report.html")).texts


def test_without_a_sweep_it_says_so(shell):
    assert "no sweep yet" in shell("report").err
    assert "no runs yet" in shell("report", "--runs-dir", "nowhere").err
    assert not Path("nowhere").exists()


def test_each_name_gets_a_folder_of_its_own_inside_the_reports():
    folders = [folder_name(name) for name in ("a_b", "a/b", "a b", "..", ".", "ä", "x" * 400)]
    assert len(set(folders)) == len(folders)
    assert all(Path(folder).name == folder != ".." and len(folder) < 99 for folder in folders)
