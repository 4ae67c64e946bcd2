import codecs
import json
import tomllib

import jsonschema
import pytest

from cosim import InputError
from cosim_master import check, run
from cosim_master.scenario.document import read_document
from cosim_master.scenario.examples import examples
from cosim_master.scenario.json_schema import scenario_schema
from cosim_master.scenario.planner import make_plan
from support import cosim

BROKEN = """\
[run]
duration = "2 d"
sead = 1

[units.rain]
type = "rain"
file = "short.csv"
unit = "mm/h"
time_unit = "h"
stamp = "start"

[units.gauge]
type = "rain"
file = "absent.csv"

[units.town]
type = "catchmant"

[units.tank]
type = "storage"
volume = "-5 m3"
max_outflow = "5 kg"

[units.pipe]
type = "sewer"
reservoir = 3

[units.plant]
type = "monod-plant"
preset = "SEC"

[units.lonely]
type = "sewer"

[[links]]
from = "tank.out"
to = "pipe.in"

[[links]]
from = "pipe.out"
to = "tank.in"

[[links]]
from = "tank.overflow"
to = "plant.in"

[[links]]
from = "tank.levl"
to = "tank.valve"

[[links]]
from = "rain.intensity"
to = "tank.valve"

[[events]]
at = "1 d"
set = { "tank.vlve" = 0 }
"""


def test_every_error_is_listed_at_once_with_its_line_and_its_mend(tmp_path):
    (tmp_path / "broken.toml").write_text(BROKEN)
    (tmp_path / "short.csv").write_text("hour,rain\n" + "".join(f"{hour},1\n" for hour in range(24)))
    done = cosim("check", "broken.toml", "--set", "tnak.volume=1", cwd=tmp_path)
    lines = done.stderr.splitlines()
    for words in [
        ("broken.toml:3: run.sead", "Did you mean 'seed'?"),
        ("broken.toml:14: units.gauge.file", "absent.csv"),
        ("broken.toml:17: units.town.type", "Did you mean 'catchment'?"),
        ("broken.toml:21: units.tank.volume", "-5 m3"),
        ("broken.toml:22: units.tank.max_outflow", "'kg' cannot be converted"),
        ("broken.toml:26: units.pipe.reservoir", "Did you mean 'reservoirs'?"),
        ("broken.toml:32: units.lonely", "nothing feeds its input 'in'"),
        ("broken.toml:43: links[3]", "sewage", "monod", "converter"),
        ("broken.toml:48: links[4].from", "Did you mean 'level'?"),
        ("broken.toml:51: links[5]", "'mm/h' cannot be converted"),
        ("broken.toml:57: events[1]", "Did you mean 'valve'?"),
        ("stalls", "tank", "pipe", "a delay of 1 min"),
        ("units.rain", "end"),
        ("--set tnak.volume", "Did you mean 'tank'?"),
    ]:
        assert any(all(word in line for word in words) for line in lines), (words, done.stderr)
    assert (done.returncode, lines[-1]) == (2, "14 errors.")
    assert cosim("run", "broken.toml", "--set", "tnak.volume=1", cwd=tmp_path).stderr == done.stderr
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"run.duration": "7 min"}, "not a whole number of the steps of rule"),
        ({"run.warmup": "28 d"}, "leaves nothing"),
        ({"record.every": "7 min"}, "record.every"),
        ({"record.signals": ["tank.lvel"]}, "Did you mean 'tank.level'"),
        ({"links.6.from": "sewer.out"}, "already goes to tank.in"),
        ({"links.3.length": "1 km"}, "given twice"),
        ({"links.3.initial": 5}, "water needs a table"),
        ({"links.4.sensor.range": ["0 kg", "5 kg"]}, r"links\[4\].sensor.range"),
        ({"links.5.from": "tank.valve"}, "is not an output"),
        ({"links.5.ahead": "1 h"}, "takes no forecast"),
        ({"events.maintenance.set": {"tank.volume": 5}}, "cannot change during a run"),
        ({"events.1.set": {"tank.in": 5}}, "cannot act on water"),
        ({"events.1.at": "2020-01-01T00:00:00"}, "before the run starts"),
        ({"rule.type": "absent.py:Mine"}, "there is no file"),
    ],
)
def test_a_mistake_in_the_town_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        check("town", set=changes)


@pytest.mark.parametrize("junk", [5, "text", [], [1], {"a": 1}, [{"a": []}], True, -1.5])
def test_a_value_of_any_wrong_kind_gives_a_message(junk):
    town = tomllib.loads(examples()["town"].read_text())
    holders = [
        town,
        town["run"],
        town["record"],
        town["units"],
        town["units"]["tank"],
        town["links"][3],
        town["events"][0],
    ]
    refused = 0
    for holder in holders:
        for key, value in list(holder.items()):
            holder[key] = junk
            try:
                check(town)
            except InputError:
                refused += 1
            holder[key] = value
    assert refused > 25


CHILD = 'extends = "town"\n# Größe\n[units.tank]\nvolume = "2500 m³"\nmax_outflow = "100 L/s"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_file_from_any_editor_loads(tmp_path, encoding, line_end):
    (path := tmp_path / "städtchen.toml").write_bytes(codecs.encode(CHILD.replace("\n", line_end), encoding))
    tank = make_plan(path).resolved["units"]["tank"]
    assert (tank["volume"], tank["max_outflow"], tank["depth"]) == (2500, 8640, 5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[run]\nduration = 14 d", r"s.toml:2: not valid TOML.*need quotes"),
        ("[run]\nduration = “14 d”", "typographic quotes"),
        ('[units.rain]\nfile = "data\\rain.csv"', "s.toml:2: a backslash"),
        ('extends = "s.toml"', "extends itself"),
        ('extends = "twon"', "Did you mean 'town'"),
        ("format = 2", "upgrade"),
        ("", "there are none"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        check(tmp_path / "s.toml")


def test_extends_merges_removes_and_keeps_each_files_folder(tmp_path):
    (tmp_path / "base").mkdir()
    (tmp_path / "base" / "mine.py").write_text(examples()["own-unit"].with_name("own_unit.py").read_text())
    (tmp_path / "base" / "a.toml").write_text('extends = "town"\n[units.rule]\ntype = "mine.py:SlowValve"')
    (tmp_path / "b.toml").write_text(
        'extends = "base/a.toml"\nunits.overflow.remove = true\nevents = [{ name = "maintenance", remove = true }]\n'
        'links = [{ from = "sewer.out", to = "tank.in", delay = "1 h" }]'
    )
    plan = make_plan(tmp_path / "b.toml")
    assert plan.nodes["rule"].files == (str(tmp_path / "base" / "mine.py"),) and plan.nodes["rule"].worker == "sewer"
    assert "overflow" not in plan.nodes and not plan.nodes["tank"].triggers and len(plan.network.links) == 12
    assert [link.delay for link in plan.network.links if link.delay] == [3600 * 10**9]


def test_a_replaced_unit_keeps_its_links_and_place_but_no_parameter():
    def tank(**keys):
        return read_document({"extends": "town", "units": {"tank": {"volume": 7, **keys}}})[1]

    merged, replaced = tank(), tank(replace=True)
    placing = {key: value for key, value in merged["units"]["tank"].items() if key in ("type", "step", "worker")}
    assert replaced["units"]["tank"] == placing | {"volume": 7} != merged["units"]["tank"]
    assert replaced["links"] == merged["links"] and tank(replace=False) == merged
    for name, value in (("tank", "yes"), ("new", True)):
        with pytest.raises(InputError, match=f"{name}.replace: unknown key"):
            make_plan({"extends": "town", "units": {name: {"type": "storage", "replace": value}}})


def test_the_resolved_scenario_runs_to_the_same_digest():
    first = run("own-unit", duration="4 d", workers=0, report=False)
    assert run(first.folder / "scenario.toml", workers=0, report=False).digest == first.digest


def test_the_json_schema_takes_every_example_and_refuses_a_wrong_key():
    validator = jsonschema.Draft7Validator(scenario_schema())
    for path in examples().values():
        validator.validate(json.loads(json.dumps(tomllib.loads(path.read_text(encoding="utf-8")), default=str)))
    assert not validator.is_valid({"units": {"tank": {"type": "storage", "volum": 5}}})
