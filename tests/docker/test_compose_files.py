"""No container is built here. The Compose files are checked against the schema, and their commands run as processes."""

import contextlib
import csv
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from cosim_master import Results, run
from cosim_master.scenario.planner import make_plan
from namespaces import hosts
from support import ROOT, need_module, started

FILES = {name: ROOT / "docker" / f"compose.{name}.yaml" for name in ("city", "dask")}


@pytest.mark.parametrize("path", FILES.values(), ids=FILES)
def test_a_compose_file_fits_the_compose_schema(path):
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_the_image_does_not_run_as_root():
    assert re.findall(r"^USER (.*)", (ROOT / "docker" / "Dockerfile").read_text(), re.MULTILINE) == ["1000"]


def services(name):
    return YAML(typ="safe").load(FILES[name])["services"]


def commands(name, network, variables):
    """Each service's own command on a host of its own. Only Compose's variables and name service are stood in for."""

    def word(text):
        text = re.sub(r"\$\{(\w+):-[^}]*\}", lambda found: variables[found[1]], text)
        return re.sub(r"\b(\w+)(?=:\d{4}$)", lambda found: network.address.get(found[1], found[1]), text)

    scripts = Path(sysconfig.get_path("scripts"))
    return {
        service: network.on(service, [scripts / entry["command"][0], *map(word, entry["command"][1:])])
        for service, entry in services(name).items()
    }


def test_the_city_runs_with_a_process_for_each_container(tmp_path):
    workers = {node.worker for node in make_plan("city").nodes.values()} - {None}
    assert workers == services("city").keys() - {"keys", "master"}
    with hosts(*services("city")) as network, contextlib.ExitStack() as stack:
        listed = commands("city", network, {"DURATION": "21 d"})
        subprocess.run(listed.pop("keys"), cwd=tmp_path, check=True, capture_output=True)
        processes = {name: stack.enter_context(started(command, cwd=tmp_path)) for name, command in listed.items()}
        said = processes["master"].communicate(timeout=300)[0]
        assert [process.wait(30) for process in processes.values()] == [0] * len(processes), said
    assert Results(tmp_path / "results" / "city").digest == run("city", duration="21 d", workers=0, report=False).digest


def test_a_sweep_runs_on_the_dask_cluster(tmp_path):
    need_module("distributed", "cluster")
    with hosts(*services("dask")) as network, contextlib.ExitStack() as stack:
        listed = commands("dask", network, {"SEEDS": "1"})
        listed["worker"] += ["--no-nanny"]  # Its child would outlive the kill that ends this test.
        processes = {name: stack.enter_context(started(command, cwd=tmp_path)) for name, command in listed.items()}
        said = processes["sweep"].communicate(timeout=300)[0]
        assert processes["sweep"].returncode == 0, said
    with (tmp_path / "results" / "sweep" / "runs.csv").open() as file:
        assert [row["status"] for row in csv.DictReader(file)] == ["complete"] * 3
