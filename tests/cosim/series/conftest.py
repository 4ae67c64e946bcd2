import pytest


@pytest.fixture
def write(tmp_path):
    """Puts text into a new file."""

    def write(text):
        path = tmp_path / f"data {len(list(tmp_path.iterdir()))}.csv"
        path.write_text(text, encoding="utf-8")
        return path

    return write
