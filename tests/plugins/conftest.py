from importlib import metadata

import pytest


@pytest.fixture(autouse=True, scope="session")
def plugin_version():
    try:
        return metadata.version("adjfree-samplers")
    except metadata.PackageNotFoundError:
        pytest.skip("the sampler package is absent; run: pip install --no-deps ./plugins")
