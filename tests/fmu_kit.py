"""Small FMUs from a few lines of C each. The frame is fmu_kit.c."""

import functools
import re
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from support import ROOT, need, need_program

_PARTS = ("outputs", "step", "rates", "loaded", "initialized", "completed", "saving", "restored")
_KINDS = {
    "i": 'causality="input"',
    "o": 'causality="output"',
    "p": 'causality="parameter" variability="fixed"',
    "c": 'causality="calculatedParameter" variability="fixed"',
    "l": 'causality="local"',
    "x": 'causality="output" initial="exact"',
}
_IDLE = """GetTypesPlatform GetVersion SetDebugLogging FreeInstance Terminate Reset GetBoolean GetString SetBoolean
SetString GetDirectionalDerivative SetRealInputDerivatives GetRealOutputDerivatives CancelStep GetStatus GetRealStatus
GetIntegerStatus GetBooleanStatus GetStringStatus EnterEventMode EnterContinuousTimeMode GetEventIndicators"""
SAVES = 'canGetAndSetFMUstate="true" canSerializeFMUstate="true"'
MODE = """<TypeDefinitions><SimpleType name="Mode"><Enumeration><Item name="off" value="1"/>
<Item name="fast" value="3"/></Enumeration></SimpleType></TypeDefinitions>"""
VARIES = 'canHandleVariableCommunicationStepSize="true"'


def make_fmu(file, variables, *, depends=None, flags=f"{VARIES} {SAVES}", head="", states=0, past=1, files=(), **parts):
    """``variables`` maps a name to a letter of ``_KINDS``, a start value, and perhaps attributes or another element.

    ``depends`` gives the outputs' dependencies. ``parts`` are C, in which the variables go by their names.
    """
    names = list(variables)
    kinds, starts = ([str(entry[at]) for entry in variables.values()] for at in (0, 1))
    source = f'#define COUNT {len(names)}\n#define PAST {past}\n#define KINDS "{"".join(kinds).replace("x", "o")}"\n'
    source += f"static const double STARTS[] = {{{', '.join(starts)}}};\n"
    source += f"enum {{ {', '.join(f'_{name}' for name in names)} }};\n"
    for part in _PARTS:
        code = re.sub(rf"(?<![>\w])({'|'.join(names)})\b", r"m->v[_\1]", parts.pop(part, ""))
        source += f"#define {part.upper()} {' '.join(code.split())}\n"
    assert not parts, parts
    listed = ""
    for at, (name, (kind, start, *more)) in enumerate(variables.items()):
        inner = "".join(more) if more and more[0].startswith("Enum") else f"Real {''.join(more)}"
        inner += f' start="{start}"' * (kind in "ipx")
        listed += f'<ScalarVariable name="{name}" valueReference="{at}" {_KINDS[kind]}><{inner}/></ScalarVariable>'
    unknowns = ""
    for name in (name for name, kind in zip(names, kinds, strict=True) if kind in "ox"):
        known = None if depends is None else " ".join(str(names.index(one) + 1) for one in depends.get(name, ()))
        unknowns += f'<Unknown index="{names.index(name) + 1}"' + (
            "/>" if known is None else f' dependencies="{known}"/>'
        )
    derivatives = "".join(f'<Unknown index="{at + 1}" dependencies=""/>' for at in range(states))
    description = f"""<fmiModelDescription fmiVersion="2.0" modelName="kit" guid="kit" numberOfEventIndicators="0">
<ModelExchange modelIdentifier="kit" {flags}/><CoSimulation modelIdentifier="kit" {flags}/>{head}
<ModelVariables>{listed}</ModelVariables>
<ModelStructure><Outputs>{unknowns}</Outputs><Derivatives>{derivatives}</Derivatives></ModelStructure>
</fmiModelDescription>"""
    with zipfile.ZipFile(file, "w") as fmu:
        fmu.writestr("modelDescription.xml", description)
        fmu.writestr("binaries/linux64/kit.so", _compiled(source))
        for entry, data in files:
            fmu.writestr(entry, data)
    return file


@functools.cache
def _compiled(model):
    need(sys.platform == "linux", "the test FMUs are built on Linux")
    idle = "".join(f"int fmi2{name}() {{ return 0; }}\n" for name in _IDLE.split())
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kit.c").write_text(model + (ROOT / "tests" / "fmu_kit.c").read_text() + idle)
        subprocess.run([need_program("cc"), "-shared", "-fPIC", "-w", "kit.c", "-lm"], cwd=folder, check=True)
        return Path(folder, "a.out").read_bytes()


def gain(file, u="", y="", b="", **options):
    """y = k u + b. ``u``, ``y`` and ``b`` are attributes of those variables."""
    variables = {"u": ("i", 0, u), "y": ("o", 0, y), "k": ("p", 1), "b": ("p", 0, b)}
    return make_fmu(file, variables, **{"depends": {"y": ["u"]}, "outputs": "y = k * u + b"} | options)


def clock(file, **options):
    return make_fmu(file, {"y": ("o", 0)}, outputs="y = t", depends={}, **options)


def units(**definitions):
    listed = "".join(f'<Unit name="{name}"><BaseUnit {base}/></Unit>' for name, base in definitions.items())
    return f"<UnitDefinitions>{listed}</UnitDefinitions>"


def system(duration, step, links=(), **fmus):
    """A scenario of FMUs in one process. Each is a file, or its table. A link is its two ends, and perhaps its keys."""
    tables = {name: one if isinstance(one, dict) else {"file": one} for name, one in fmus.items()}
    return {
        "run": {"duration": duration, "step": step},
        "units": {name: {"type": "fmu", "worker": "fmus"} | table for name, table in tables.items()},
        "links": [{"from": source, "to": target, **dict(*keys)} for source, target, *keys in links],
    }


def column(results, name):
    return results.series(name).to_numpy().ravel()
