import pytest

from tests.io.files import write


@pytest.fixture
def table(tmp_path):
    """Writes a text file, in which ' / ' stands for a line end."""
    return lambda text, **keys: write(tmp_path / "t.txt", text.replace(" / ", "\n"), **keys)
