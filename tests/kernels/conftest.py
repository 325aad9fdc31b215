import pytest

from adjfree.kernels import extension


@pytest.fixture
def native():
    if extension.instructions() is None:
        pytest.skip("the compiled path is switched off, or needs building: python hatch_build.py")
    return extension.native


@pytest.fixture(params=[*extension.INSTRUCTION_SETS, None], ids=lambda name: name or "numpy")
def every_path(request, monkeypatch):
    """Each instruction set that this processor has, and the fallback."""
    if request.param and not request.getfixturevalue("native").supports(request.param):
        pytest.skip(f"this processor lacks {request.param}")
    monkeypatch.setattr(extension, "chosen", request.param)
