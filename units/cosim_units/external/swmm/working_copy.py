"""The copy of an input file that the engine runs. Every line keeps its number, so SWMM's errors fit the original."""

import contextlib
import math
import os
import shutil
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path

from cosim import InputError
from cosim_units.external.swmm.inflow import STRENGTH
from cosim_units.external.swmm.network import Entry, Network

_STARTUP, _SHUTOFF, _LID_REPORT = 5, 6, 8
"""Places of words in a pump's line, and in one of [LID_USAGE]."""


def overriders(network: Network, link: str) -> Iterator[str]:
    """What in the file also sets ``link``."""
    for rule in _rules(network):
        if any(action.word(2) == link.upper() for action in _actions(rule)):
            yield f"the rule {rule[0].word(1)} (line {rule[0].index + 1})"
    for pump in network.section("PUMP"):
        if pump.words[0] == link and any(word.strip("0.+-") for word in pump.words[_STARTUP : _SHUTOFF + 1]):
            yield f"its start and stop depths (line {pump.index + 1})"


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """A temporary folder that SWMM can open. On Windows its path must be ASCII, which a user's name need not be."""
    parents = [tempfile.gettempdir()]
    if os.name == "nt":
        public = (os.environ.get(name, "") for name in ("PUBLIC", "PROGRAMDATA"))
        parents = [path for path in (*parents, *public) if path and path.isascii()]
    for parent in parents:
        with contextlib.suppress(OSError):
            return tempfile.TemporaryDirectory(prefix="cosim-swmm-", dir=parent, ignore_cleanup_errors=True)
    raise InputError("SWMM has no temporary folder that it can open", "Set TEMP to a folder with a plain ASCII path.")


def feeder(node: int, pollutant: int) -> str:
    return f"cosim-feeder-{node}-{pollutant}"


class WorkingCopy:
    """A user's file with our changes, to be written to a temporary folder."""

    def __init__(self, network: Network) -> None:
        self.network, self.lines, self.options = network, list(network.lines), {"THREADS": "1"}

    def free(self, links: Collection[str]) -> None:
        """Take out what would set these links. A rule keeps its actions on others."""
        wanted = {link.upper() for link in links}
        for pump in self.network.section("PUMP"):
            if pump.word(0) in wanted:
                self._replace(pump, pump.words[:_STARTUP])
        for rule in _rules(self.network):
            actions = _actions(rule)
            split = next((at for at, action in enumerate(actions) if action.word(0) == "ELSE"), len(actions))
            then, otherwise = (
                [one for one in part if one.word(2) not in wanted] for part in (actions[:split], actions[split:])
            )
            if len(then) + len(otherwise) == len(actions):
                continue
            if otherwise and not then:
                cause = f"the rule {rule[0].word(1)} (line {rule[0].index + 1}) would be left with only its ELSE"
                raise InputError(cause, "Rewrite it in the file, without the linked setting.", place="rules")
            for entry in actions if then else rule:
                self.lines[entry.index] = ""
            for keyword, kept in (("THEN", then), ("ELSE", otherwise)):
                for at, action in enumerate(kept):
                    self._replace(action, ["AND" if at else keyword, *action.words[1:]])

    def follow_rain(self, seconds: int) -> None:
        """Runoff is computed a whole runoff step ahead, and would miss rain that changes inside one."""
        parts = [float(part) for part in (self.network.option("WET_STEP") or "0:05").split(":") if _is_number(part)]
        wet = round(sum(part * size for part, size in zip(parts, (3600, 60, 1), strict=False))) or seconds
        step = max(size for size in range(1, min(wet, seconds) + 1) if seconds % size == 0)
        self.options |= dict.fromkeys(("WET_STEP", "DRY_STEP"), f"{step // 3600}:{step // 60 % 60:02}:{step % 60:02}")

    def add_feeder(self, name: str, node: str, pollutant: str) -> None:
        """A junction just above ``node``, from which a pollutant reaches it through a link without volume."""
        sections = ("JUNC", "DIVIDER", "STORAGE")
        line = next(entry for start in sections for entry in self.network.section(start) if entry.words[0] == node)
        invert = (float(line.word(1)) if _is_number(line.word(1)) else 0.0) + 0.01
        strength = STRENGTH * (1000 if self.network.pollutants[pollutant] == "UG/L" else 1)
        offsets = "* *" if self.network.option("LINK_OFFSETS") == "ELEVATION" else "0 0"
        self.lines += [
            "[JUNCTIONS]",
            f"{name} {invert} 1000",
            "[CONDUITS]",
            f"{name} {name} {node} 100 0.01 {offsets}",
        ]
        self.lines += ["[XSECTIONS]", f"{name} DUMMY 0 0 0 0"]
        self.lines += ["[INFLOWS]", f'{name} FLOW "" FLOW 1 1 0', f'{name} {pollutant} "" CONCEN 1 1 {strength}']

    def write(self, folder: Path) -> Path:
        """Write the copy into ``folder``, with the files that it reads, and with no way to write elsewhere."""
        for number, (entry, place, file) in enumerate(self.network.files_read()):
            # SWMM opens some of its inputs for writing, and finds a bare name beside the input file.
            shutil.copyfile(file, folder / f"data-{number}")
            self._replace(entry, [*entry.words[:place], f"data-{number}", *entry.words[place + 1 :]])
        for entry in self.network.section("FILE"):
            if entry.word(0) != "USE":
                self.lines[entry.index] = ""
        for entry in self.network.section("LID_USAGE"):
            if entry.word(_LID_REPORT):
                self._replace(entry, [*entry.words[:_LID_REPORT], "*", *entry.words[_LID_REPORT + 1 :]])
        for entry in self.network.section("OPTION"):
            if entry.word(0) == "TEMPDIR":
                self.lines[entry.index] = ""
        options = [f"{key} {value}" for key, value in self.options.items()]
        text = "\n".join([*self.lines, "[OPTIONS]", *options, "[REPORT]", "CONTROLS NO", ""])
        (path := folder / "network.inp").write_text(text, encoding="utf-8")
        return path

    def _replace(self, entry: Entry, words: list[str]) -> None:
        self.lines[entry.index] = " ".join(word if word and " " not in word else f'"{word}"' for word in words)


def _rules(network: Network) -> list[list[Entry]]:
    rules: list[list[Entry]] = []
    for entry in network.section("CONTROL"):
        if entry.word(0) == "RULE":
            rules.append([])
        if rules and entry.word(0) not in ("VARIABLE", "EXPRESSION"):
            rules[-1].append(entry)
    return rules


def _actions(rule: list[Entry]) -> list[Entry]:
    first = next((at for at, entry in enumerate(rule) if entry.word(0) == "THEN"), len(rule))
    return [entry for entry in rule[first:] if entry.word(0) != "PRIORITY"]


def _is_number(word: str) -> bool:
    try:
        return math.isfinite(float(word))
    except ValueError:
        return False
