import io
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from adjfree import InputError
from adjfree.problems.suitesparse import SuiteSparse

A = np.array([[1.0, 0], [0, 2], [1, 1]])


class Collection(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        stream = io.BytesIO()
        scipy.io.savemat(stream, {"Problem": {"A": A}})
        whole = stream.getvalue()
        bodies = {"good": whole, "cut": whole[:-20], "portal": b"<html>" + whole}
        body = bodies.get(self.path.removeprefix("/mat/G/").removesuffix(".mat"))
        if body is None:
            self.send_error(404)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(max(len(whole), len(body))))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Collection) as running:
        running.requests, running.url = [], f"http://127.0.0.1:{running.server_port}"
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        yield running
        running.shutdown()


def test_a_matrix_is_downloaded_once(server):
    for _ in range(2):
        assert_array_equal(SuiteSparse("G/good", base_url=server.url).build().operator, A)
    assert server.requests == ["/mat/G/good.mat"]


@pytest.mark.parametrize("name", ["absent", "cut", "portal"])
def test_a_failed_download_says_where_the_file_goes(server, tmp_path, name):
    problem = SuiteSparse(f"G/{name}", base_url=server.url)
    with pytest.raises(InputError, match="put it at") as caught:
        problem.build()
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]

    place = tmp_path / str(caught.value).partition("put it at ")[2].partition(", or")[0]
    place.parent.mkdir(parents=True, exist_ok=True)
    scipy.io.savemat(place, {"Problem": {"A": 3 * A}})
    assert_array_equal(problem.build().operator, 3 * A)


def test_a_folder_replaces_the_download(server, tmp_path):
    scipy.io.mmwrite(tmp_path / "good.mtx", 2 * A)
    settings = {"folder": str(tmp_path), "base_url": server.url}
    assert_array_equal(SuiteSparse("G/good", **settings).build().operator, 2 * A)
    with pytest.raises(InputError, match=r"none of other\.mat"):
        SuiteSparse("G/other", **settings).build()
    assert server.requests == []


def test_a_folder_may_hold_the_archive_as_it_was_downloaded(tmp_path):
    scipy.io.mmwrite(tmp_path / "A.mtx", A)
    with tarfile.open(tmp_path / "good.tar.gz", "w:gz") as archive:
        archive.add(tmp_path / "A.mtx", "good/good.mtx")
    assert_array_equal(SuiteSparse("G/good", folder=str(tmp_path)).build().operator, A)


@pytest.mark.parametrize("name", ["illc1033", "../x", "HB/../../x", "HB/a b", ""])
def test_a_name_is_a_group_and_a_matrix(name):
    with pytest.raises(InputError, match="group/matrix"):
        SuiteSparse(name)
