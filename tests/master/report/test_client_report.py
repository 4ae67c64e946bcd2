"""What a client reads: verdicts, plain names, units, years, storms and the baseline. Also a run's end date."""

import html

import pandas as pd
import pytest

import cosim_master as master
from cosim import InputError

WEIR = {
    "run": {"start": "2024-12-30T00:00:00", "end": "2025-01-02", "step": "1 h"},
    "units": {
        "source": {"type": "water-series", "flow": "30 L/s"},
        "weir": {"type": "bypass", "limit": "20 L/s"},
        "cso": {"type": "overflow-criteria"},
    },
    "links": [{"from": "source.out", "to": "weir.in"}, {"from": "weir.overflow", "to": "cso.weir"}],
}


def page(results):
    return html.unescape((results.folder / "report.html").read_text(encoding="utf-8"))


def test_verdicts_come_first_in_the_clients_words():
    limits = ["cso.count_12_24 <= 5", "cso.weir.volume < 3 ML", "cso.spils <= 1"]
    results = master.run(WEIR | {"report": {"limits": limits, "flow_unit": "L/s", "names": {"weir": "Mill Lane"}}})
    found = [(limit["value"], limit["limit"], limit["met"]) for limit in results.summary["limits"]]
    assert found == [(5, 5, True), (pytest.approx(3456), pytest.approx(3000), False)]
    assert any("gets no verdict" in text and "cso.spills" in text for text in results.warnings)
    shown = page(results)
    assert (
        shown.index("1 of 2 limits are met") < shown.index("Mill Lane: Volume spilled") < shown.index("<h3>Mill Lane")
    )
    assert '"L/s"' in shown and '"m3/d"' not in shown.partition("For the modeller</h2>")[0].partition("<main")[2]
    assert results.table("spills-by-year")[["year", "count_12_24", "spill_days"]].values.tolist() == [
        [2024, 3, 2],
        [2025, 2, 2],
    ]


def test_a_baseline_is_the_same_scenario_without_the_controller():
    control = {"type": "formula", "expression": "'25 L/s'", "unit": "L/s"}
    scenario = WEIR | {"units": WEIR["units"] | {"control": control}, "report": {"baseline_without": ["control"]}}
    results = master.run(
        scenario | {"links": [*WEIR["links"], {"from": "control.out", "to": "weir.limit"}]}, duration="1 d"
    )
    volumes = results.summary["baseline"]["criteria"]["cso"]["volume"], results.criteria["cso"]["volume"]
    assert volumes == pytest.approx((864, 432))
    assert "Without control" in page(results)


def test_years_are_drawn_by_the_month_and_the_largest_storm_by_itself():
    results = master.run("town", duration="800 d", workers=0, set={"record.every": "1 h"})
    spilled = results.series("*.overflow.flow").sum(axis=1).resample("D").sum()
    assert "Spills, each month" in page(results)
    assert f"<h3>{spilled.idxmax():%Y-%m-%d}: {spilled.max() / 24:,.0f} m3 of spills" in page(results)


@pytest.mark.parametrize(("end", "hours"), [("2024-12-30", 24), ("2024-12-31T06:00:00", 30)])
def test_an_end_date_is_the_last_day(end, hours):
    times = master.run(WEIR, set={"run.end": end}, report=False).series().index
    assert times[-1] == pd.Timestamp("2024-12-30") + pd.Timedelta(hours=hours - 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"run.end": "2024-12-01"}, "not after the start"), ({"run.end": "2025-02-01", "run.duration": "1 d"}, "twice")],
)
def test_an_end_that_cannot_be_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        master.check(WEIR, set=changes)


def test_a_unit_may_still_be_called_report():
    scenario = {"run": {"duration": "1 h"}, "units": {"report": {"type": "series", "constant": 1}}}
    assert master.run(scenario, set={"report.constant": 2}, report=False).series()["report.out"].iloc[0] == 2


STOPPER = """
from cosim import DAY, Description, Unit

class Stopper(Unit):
    def describe(self):
        return Description()

    def do_step(self, time, n, inputs, outputs):
        if time <= DAY < time + n * self.context.step:
            self.context.request_stop("enough", DAY)
"""


def test_a_unit_may_stop_a_run_whose_end_was_set(tmp_path):
    (tmp_path / "stopper.py").write_text(STOPPER)
    scenario = WEIR | {"units": WEIR["units"] | {"stopper": {"type": f"{tmp_path / 'stopper.py'}:Stopper"}}}
    results = master.run(scenario, set={"run.end": "2025-01-09"}, report=False)
    assert results.criteria["cso"]["volume"] == pytest.approx(864)
