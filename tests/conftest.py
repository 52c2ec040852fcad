import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# Flower reaches the network unless these are set before it is imported.
FLOWER_OFFLINE = {
    "FLWR_TELEMETRY_ENABLED": "0",
    "FLWR_DISABLE_UPDATE_CHECK": "1",
    "FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION": "1",
}
os.environ.update(FLOWER_OFFLINE)


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets, which stays out of the repository."""
    folder = os.environ.get("MIXQUORUM_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set MIXQUORUM_DATA to the folder of public data (see docs/contributing.md)")
    return Path(folder)
