import functools

import pytest

from cosim.testing import Rig
from cosim_units.influent.benchmark import BenchmarkInfluent


@pytest.fixture(scope="session")
def influent():
    """Rows of generated influent."""

    @functools.cache
    def rows(weather="dry", days=14, minutes=1):
        rig = Rig(BenchmarkInfluent, {"weather": weather}, step=f"{minutes} min")
        return rig.advance(round(days * 1440 / minutes))["out"]

    return rows
