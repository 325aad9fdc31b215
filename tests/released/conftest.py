import json

import pytest

from tests.released.release import HERE


@pytest.fixture(scope="session")
def pinned():
    """What `record.py` wrote with the released code, by the name of its file."""
    return {path.stem: json.loads(path.read_text()) for path in (HERE / "pins").glob("*.json")}
