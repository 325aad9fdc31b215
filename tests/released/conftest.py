import pytest

from tests.released.release import OUTSIDE


@pytest.fixture
def outside_plugins(monkeypatch):
    monkeypatch.syspath_prepend(OUTSIDE)
