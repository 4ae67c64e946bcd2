"""Pages, as a browser shows them."""

import base64
import json
import os
import re
import subprocess

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cosim import Criterion, Description, Plot
from cosim_master import run
from cosim_master.report.chart import extremes
from support import cosim, need_program
from toy_units import Ramp

MARKUP = '</script><img src=x onerror="console.error(1)"><a href="#x">text</a>'
ZOOM = """<script>const timer = setInterval(async () => {
if (!document.body.dataset.drawn) return; clearInterval(timer);
const charts = [...document.querySelectorAll(".chart")];
await Plotly.relayout(charts[0], {"xaxis.range": ["2024-07-02", "2024-07-03"]});
setTimeout(() => document.title = charts.map((chart) => chart.layout.xaxis.range[0]).join("|"), 2000);
}, 50);</script>"""


def browse(path, profile):
    """The page after its scripts have run, and what they wrote to the console."""
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={profile}", "--enable-logging=stderr"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [need_program("chromium"), *flags, "--virtual-time-budget=60000", "--dump-dom", path.as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180)
    return re.sub(r"<script.*?</script>", "", done.stdout, flags=re.DOTALL), re.findall(r".*CONSOLE.*", done.stderr)


def charts(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    found = map(json.loads, re.findall(r'<script type="application/json">(.*?)</script>', page))
    return {chart["title"]: chart for chart in found}


def test_the_towns_page_draws_without_errors_and_zooms_as_one(tmp_path):
    results = run("town", duration="4 d", workers=0)
    (page := tmp_path / "page.html").write_text(
        (results.folder / "report.html").read_text(encoding="utf-8") + ZOOM, encoding="utf-8"
    )
    shown, console = browse(page, tmp_path / "profile")
    assert console == [] and 'data-drawn="true"' in shown
    titles = list(charts(results.folder))
    assert titles[:3] == ["Rain", "Flows", "Tank level"] and "rule.level: measured against true" in titles
    assert "Zero or without a value throughout: Spills." in shown
    assert re.search("<title>(.*?)</title>", shown)[1].split("|").count("2024-07-02") == len(titles)
    assert all(
        words in shown
        for words in ("52 min", "overflow.V_ovf", "mm/h", "maintenance: release tank.valve", "Computing time")
    )


class Loud(Ramp):
    def describe(self):
        plots = (
            Plot(MARKUP, ("out",), limits={MARKUP: 1.0}),
            Plot("Map", ("pair",), "map", positions=(1, 2), position_label=MARKUP),
        )
        return Description(outputs=self.outputs, plots=plots, facts={MARKUP: MARKUP})

    def criteria(self):
        self.context.warn(MARKUP, 0)
        return {MARKUP: Criterion(1.0, MARKUP, MARKUP, True)}


def test_users_text_stays_text(tmp_path):
    results = run({"description": MARKUP, "run": {"duration": "1 h"}, "units": {"loud": {"type": Loud}}})
    shown, console = browse(results.folder / "report.html", tmp_path)
    assert console == [] and 'data-drawn="true"' in shown and "heatmap" in shown
    assert not re.search(r'<img src="x"|<a [^>]*href="#x"', re.sub(r'data-unformatted="[^"]*"', "", shown))
    assert shown.count("&lt;/script&gt;") >= 8


def test_a_long_run_keeps_its_peaks():
    results = run("town", duration="200 d", workers=0)
    for trace in charts(results.folder)["Spills"]["data"]:
        drawn = np.frombuffer(base64.b64decode(trace["y"]["bdata"]), "<f4")
        stored = results.series(trace["name"]).to_numpy()
        assert len(drawn) < len(stored) / 5 and drawn.max() == np.float32(stored.max()) > 0


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=300), st.integers(2, 40))
def test_thinning_keeps_the_ends_and_the_extremes(values, points):
    kept = extremes(np.array(values), points)
    assert (kept[0], kept[-1]) == (0, len(values) - 1) and len(kept) <= points + 2
    assert {min(values), max(values)} <= {values[index] for index in kept}


def test_the_network_is_drawn_before_a_run(tmp_path):
    assert cosim("check", "sewer-c2", "--graph", cwd=tmp_path).returncode == 0
    page = (tmp_path / "sewer-c2-graph.html").read_text(encoding="utf-8")
    centres = [(int(x), int(y)) for x, y in re.findall(r"translate\((\d+),(\d+)\)", page)]
    assert "ST6_rule" in page and len(centres) > 25
    assert all(abs(x - u) >= 100 or abs(y - v) >= 36 for at, (x, y) in enumerate(centres) for u, v in centres[:at])
