"""Damaged models, checkpoints and journals are refused before anything uses their numbers."""

import io
import struct
import zipfile
import zlib

import numpy as np
import pytest
from scipy import sparse

import adjfree
from adjfree import InputError, Model
from adjfree.checkpoint.archive import read as read_checkpoint
from adjfree.checkpoint.archive import write as write_checkpoint
from adjfree.io.reading import read_vector

MATRIX = sparse.csr_array(sparse.random_array((60, 50), density=0.3, rng=0))


def save_model(path, matrix=MATRIX):
    Model.from_matrix(matrix, matrix.shape[1:], matrix.shape[:1]).save(path)
    return path


def solve(path):
    return adjfree.solve(
        MATRIX.__matmul__, np.ones(60), x_shape=50, solver="rd", rng=0, maxiter=9, checkpoint=path
    )


def flipped(content, at, bit):
    return content[:at] + bytes([content[at] ^ 1 << bit]) + content[at + 1 :]


def rewrite(path, change):
    """Change the members, and give them right checksums."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, change(name, content))


def with_array(member, change):
    def changed(name, content):
        if name != member:
            return content
        np.save(stream := io.BytesIO(), change(np.load(io.BytesIO(content))))
        return stream.getvalue()

    return changed


def test_a_shortened_header_does_not_shift_the_numbers(tmp_path):
    path = save_model(tmp_path / "model", sparse.csr_array(np.arange(1.0, 3001).reshape(60, 50)))
    whole = path.read_bytes()
    path.write_bytes(flipped(whole, whole.index(b"\x93NUMPY", whole.index(b"values.npy")) + 8, 4))
    with pytest.raises(InputError, match=r"damaged.*CRC.*values\.npy"):
        Model.load(path)


def test_no_flipped_bit_changes_a_model(tmp_path):
    matrix = sparse.csr_array([[1.0, 0], [2, 3]])
    path = save_model(tmp_path / "model", matrix)
    whole = path.read_bytes()
    for at in range(len(whole)):
        path.write_bytes(flipped(whole, at, at % 8))
        try:
            model = Model.load(path)
        except InputError:
            continue
        assert np.array_equal(model.matrix.toarray(), matrix.toarray())


def test_a_member_cannot_vanish_from_the_list(tmp_path):
    path = save_model(tmp_path / "model")
    with zipfile.ZipFile(path, "a") as archive, archive.open("optional.npy", "w") as member:
        np.save(member, [1])
    whole = path.read_bytes()
    comment_length = whole.rindex(b"PK\x01\x02", 0, whole.rindex(b"PK\x01\x02")) + 32
    path.write_bytes(flipped(whole, comment_length, 7))
    with pytest.raises(InputError, match="list of members is incomplete"):
        Model.load(path)


@pytest.mark.parametrize(("write", "read"), [(save_model, Model.load), (solve, solve)])
@pytest.mark.parametrize(("old", "new"), [(b"}", b" "), (b"'<f8'", b"'|O8'"), (b"descr", b"descx")])
def test_a_damaged_array_header_is_refused(write, read, old, new, tmp_path):
    write(path := tmp_path / "file")
    rewrite(path, lambda name, content: content.replace(old, new, name.endswith(".npy")))
    with pytest.raises(InputError, match="is damaged"):
        read(path)


@pytest.mark.parametrize(
    ("member", "change"),
    [
        ("row_ends.npy", lambda ends: np.r_[0, 10**9, ends[2:-1], 0]),
        ("row_ends.npy", lambda ends: np.r_[ends[:-1], -1]),
        ("row_ends.npy", lambda ends: np.r_[0, 2**31 - 1, -2, ends[3:]].astype("i4")),
        ("indices.npy", lambda indices: indices + 0.5),
    ],
)
def test_indices_out_of_range_are_refused(member, change, tmp_path):
    rewrite(path := save_model(tmp_path / "model"), with_array(member, change))
    with pytest.raises(InputError, match="is damaged"):
        Model.load(path)


@pytest.mark.parametrize("shift", [-50, 50])
def test_a_coordinate_out_of_range_in_a_checkpoint_is_refused(shift, tmp_path):
    call = {"solver": "rd", "sampler": "coordinate", "rng": 0, "checkpoint": tmp_path / "file"}
    adjfree.solve(MATRIX, np.ones(60), maxiter=9, **call)
    content = read_checkpoint(tmp_path / "file")
    content["state"]["drawn"] = [np.array([3 + shift]), 1.0, 50]
    write_checkpoint(tmp_path / "file", content)
    with pytest.raises(InputError, match=r"damaged.*no coordinate"):
        adjfree.solve(MATRIX, np.ones(60), maxiter=99, **call)


@pytest.mark.parametrize("layout", [np.asfortranarray, lambda a: np.repeat(a, 2, 1)[:, ::2]])
def test_an_array_is_stored_whatever_its_layout(layout, tmp_path):
    path = save_model(tmp_path / "model", layout(MATRIX.toarray()))
    assert np.array_equal(Model.load(path).matrix, MATRIX.toarray())
    with np.load(path) as archive:
        assert np.array_equal(archive["entries"], MATRIX.toarray())


def learn(path):
    return adjfree.learn(np.cumsum, 9, structure="dense", rng=0, checkpoint=path)


def test_a_record_with_too_few_values_is_evaluated_again(tmp_path):
    learn(path := tmp_path / "journal")
    header, _, records = path.read_bytes().partition(b"\n")
    digest, length = struct.unpack_from("<32sQ", records)
    body = records[44 : 44 + length][:2] + np.float64(7).tobytes()
    record = struct.pack("<32sQI", digest, len(body), zlib.crc32(body)) + body
    path.write_bytes(header + b"\n" + record)
    assert np.allclose(learn(path) @ np.eye(9), np.tri(9))


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    learn("~/a.journal").save("~/a.model")
    assert {path.name for path in (tmp_path / "home").iterdir()} == {"a.journal", "a.model"}
    assert np.allclose(Model.load("~/a.model") @ np.eye(9), np.tri(9))
    assert not (tmp_path / "~").exists()


def test_a_tilde_that_names_no_user_is_part_of_the_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "~draft.csv").write_text("1\n2\n")
    assert read_vector("~draft.csv").tolist() == [1, 2]
