"""The manual's commands run, its links lead somewhere, and its generated pages are current."""

import contextlib
import re
import runpy
import shlex
import subprocess
import sys

import pytest
import typer.main

from cosim_master.cli import load_commands
from support import ROOT, cosim_command, cosim_environment, free_address, need_module, started

PAGES = {str(path.relative_to(ROOT)): path for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]}
BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n)?```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# The other pages' commands need the reader's own files or devices. They are parsed here, and run by their own tests.
SELF_CONTAINED = {
    "tutorial": None,
    "scenario": None,
    "python": None,
    "models/rollouts": None,
    "how-to/write-a-unit": None,
    "how-to/add-a-process": None,
    "how-to/several-machines": None,
    "how-to/fmu": ("pythonfmu", "export"),
    "how-to/swmm": ("pyswmm", "swmm"),
    "how-to/import-swmm": ("pyswmm", "swmm"),
    "how-to/plc": ("pymodbus", "plc"),
}


def blocks(path):
    return BLOCK.findall(path.read_text(encoding="utf-8"))


def commands(text):
    lines = text.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("cosim ")]


@pytest.mark.parametrize("page", SELF_CONTAINED)
def test_a_page_can_be_followed_from_top_to_bottom(page, tmp_path):
    if SELF_CONTAINED[page]:
        need_module(*SELF_CONTAINED[page])
    address, ran = free_address(), 0
    for mark, language, text in blocks(ROOT / "docs" / f"{page}.md"):
        if mark and mark.startswith("file: "):
            (tmp_path / mark.removeprefix("file: ")).write_text(text, encoding="utf-8")
            continue
        if mark and mark.startswith("edit: "):
            file, lines = tmp_path / mark.removeprefix("edit: "), text.splitlines(keepends=True)
            old, new = ("".join(line[1:] for line in lines if line[0] == sign) for sign in "-+")
            assert file.read_text(encoding="utf-8").count(old) == 1
            file.write_text(file.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
            continue
        listed = [cosim_command(*words) for words in commands(text.replace("127.0.0.1:5555", address))]
        listed += [[sys.executable, "-c", text]] * (language == "python")
        for group in [listed] if mark == "together" else [[command] for command in listed]:
            with contextlib.ExitStack() as stack:
                for process in [stack.enter_context(started(command, cwd=tmp_path)) for command in group][::-1]:
                    said = process.communicate(timeout=300)[0]
                    assert process.returncode == 0, said
                    ran += 1
    assert ran >= 2


@pytest.mark.parametrize("path", PAGES.values(), ids=PAGES)
def test_every_command_and_link_of_a_page_is_valid(path):
    for words in (words for _, _, text in blocks(path) for words in commands(text)):
        command = typer.main.get_command(load_commands())
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        known = {flag for option in command.params for flag in option.opts + option.secondary_opts}
        assert {word.partition("=")[0] for word in words if re.match("--[a-z]", word)} <= known | {"--help", "--debug"}
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", path.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (path.parent / target).exists()] == []


def test_the_generated_pages_are_current():
    for name, text in runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]().items():
        stored = (ROOT / "docs" / "reference" / name).read_text(encoding="utf-8")
        assert stored.splitlines() == text.splitlines(), "run: python docs/generate.py"


def test_help_loads_nothing_heavy():
    code = "import sys; from cosim_master.cli import load_commands; load_commands(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, env=cosim_environment()
    )
    assert not {"numpy", "cosim", "rich.table"} & set(loaded.stdout.split())
