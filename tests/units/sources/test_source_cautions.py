"""Keys without effect, and numbers beyond belief, in the source units."""

import pytest

from cosim import InputError
from cosim_master import run

FILE = "time,Flow (m3/h),rain (mm)\n" + "".join(f"2020-05-01 0{hour}:00,500,{hour % 2}\n" for hour in range(4))


@pytest.fixture
def warnings_of(tmp_path):
    def warnings_of(unit):
        (tmp_path / "data.csv").write_text(FILE)
        unit = {key: str(tmp_path / "data.csv") if key == "file" else value for key, value in unit.items()}
        scenario = {"run": {"start": "2020-05-01", "duration": "2 h", "step": "1 h"}, "units": {"source": unit}}
        return " ".join(map(str, run(scenario, workers=0, report=False).summary["warnings"]))

    return warnings_of


@pytest.mark.parametrize(
    ("unit", "extra", "words"),
    [
        ({"type": "rain", "file": ..., "stamp": "start"}, {"scale": 3}, "scale has no effect"),
        ({"type": "rain", "file": ..., "stamp": "start"}, {"period": "1 h", "shape": 1}, "period, shape have no"),
        ({"type": "rain"}, {"gaps": "zero", "kind": "depth"}, "gaps, kind have no effect"),
        ({"type": "rain"}, {"scale": 2037}, "scale is 2037 mm/h, which is implausible"),
        ({"type": "rain"}, {"period": "1 s"}, "period is 1 s, which is implausible"),
        ({"type": "series", "constant": "1 m"}, {"repeat": True}, "repeat has no effect"),
        ({"type": "series", "values": [1, 2], "interval": "1 h"}, {"zone": "UTC"}, "zone has no effect"),
        ({"type": "series", "values": [1, 2], "times": [0, "1 h"]}, {"interval": "1 h"}, "interval has no effect"),
        ({"type": "water-series", "flow": 100}, {"unit": "L/s"}, "unit has no effect"),
        ({"type": "water-series", "file": ..., "flow": {"value": "Flow", "unit": "m3/h"}}, {"unit": "L/s"}, "unit has"),
        ({"type": "water-series", "flow": 100}, {"flow": 0.2}, "flow is 0.2 m3/d, which is implausible"),
        ({"type": "water-series", "flow": 100}, {"temperature": 288}, "temperature is 288 degC"),
        ({"type": "water-series", "flow": 100, "components": "asm1"}, {"concentrations": {"S_ALK": 350}}, "350 mol/m3"),
    ],
)
def test_a_slip_is_named(warnings_of, unit, extra, words):
    quiet = warnings_of(unit)
    assert "no effect" not in quiet and "implausible" not in quiet
    assert words in warnings_of(unit | extra)


def test_a_period_that_would_never_end_is_refused(warnings_of):
    with pytest.raises(InputError, match="period: 1 ns gives the run more than"):
        warnings_of({"type": "rain", "period": "1 ns"})
