import pytest

from adjfree.core.errors import InputError


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file exactly as given, and return its path."""

    def save(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def refusal():
    """Assert that reading fails with the file's name, the line (or none) and the cause."""

    def refusal(read, path, cause, line=None, **options):
        with pytest.raises(InputError) as caught:
            read(path, **options)
        place = f"{path}: " if line is None else f"{path}, line {line}: "
        assert str(caught.value).startswith(place)
        assert cause in str(caught.value).removeprefix(place)

    return refusal
