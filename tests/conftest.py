import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def unavailable(reason):
    """Skip for want of something outside the project; CI must have it all."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("TEFS_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        unavailable("TEFS_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder)
