"""A user's kernel, in real processes that share one cache."""

import subprocess
import sys

import pytest

FILES = {
    "model.py": """
import helpers
from cosim.kernels import kernel
from helpers import double

@kernel
def model(x):
    return double(x) + helpers.inner.offset(x) + helpers.TABLE[1]
""",
    "helpers.py": """
import numpy as np
import inner
from cosim.kernels import kernel

TABLE, FACTOR = np.array([0.0, 1000.0]), 2

@kernel
def double(x):
    return FACTOR * x
""",
    "inner.py": """
import numba

@numba.njit
def offset(x):
    return 100.0 if x > 0 else offset(-x)
""",
}


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Gives the kernel's value at 1, and whether it came from the cache."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)

    def call():
        code = "from model import model; print(model(1.0), len(model.stats.cache_hits))"
        done = subprocess.run([sys.executable, "-B", "-c", code], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return tuple(map(float, done.stdout.split()))

    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    assert call() == (1102, False)
    return call


def test_an_edit_in_another_file_renews_the_cache(call, tmp_path):
    assert call() == (1102, True)
    for file, old, new, expected in (
        ("helpers.py", "FACTOR * x", "FACTOR + x", 1103),
        ("helpers.py", "]), 2", "]), 5", 1106),
        ("helpers.py", "1000.0", "2000.0", 2106),
        ("inner.py", "100.0", "300.0", 2306),
    ):
        (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
        assert call() == (expected, False)
    assert call() == (2306, True)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_that_was_cut_short_is_made_again(call, tmp_path, suffix):
    files = list(tmp_path.rglob(f"*.{suffix}"))
    for file in files:
        file.write_bytes(b"")
    assert files and call() == (1102, False) and call() == (1102, True)
