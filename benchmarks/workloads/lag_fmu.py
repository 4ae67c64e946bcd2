"""The smallest FMU that can stand in a ring: each step does x = 0.5 x + 0.3 u + 1, and adds x to a total."""

import subprocess
import zipfile
from pathlib import Path

_SOURCE = """
#include <stdlib.h>
void *fmi2Instantiate() { return calloc(3, sizeof(double)); }
void fmi2FreeInstance(void *v) { free(v); }
char *fmi2GetVersion() { return "2.0"; }
char *fmi2GetTypesPlatform() { return "default"; }
int fmi2GetReal(double *v, unsigned *refs, size_t n, double *out) {
    for (size_t i = 0; i < n; i++) out[i] = v[refs[i]];
    return 0;
}
int fmi2SetReal(double *v, unsigned *refs, size_t n, double *in) {
    for (size_t i = 0; i < n; i++) v[refs[i]] = in[i];
    return 0;
}
int fmi2DoStep(double *v) { v[1] = 0.5 * v[1] + 0.3 * v[0] + 1; v[2] += v[1]; return 0; }
"""
_IDLE = """SetupExperiment EnterInitializationMode ExitInitializationMode Terminate Reset SetDebugLogging CancelStep
GetInteger SetInteger GetBoolean SetBoolean GetString SetString GetFMUstate SetFMUstate FreeFMUstate SerializeFMUstate
DeSerializeFMUstate SerializedFMUstateSize GetDirectionalDerivative SetRealInputDerivatives GetRealOutputDerivatives
GetStatus GetRealStatus GetIntegerStatus GetBooleanStatus GetStringStatus"""
_VARIABLE = '<ScalarVariable name="{}" valueReference="{}" causality={}><Real start="0"/></ScalarVariable>'
_INPUT, _OUTPUT = '"input"', '"output" initial="exact"'
_DESCRIPTION = f"""<fmiModelDescription fmiVersion="2.0" modelName="lag" guid="lag">
<CoSimulation modelIdentifier="lag" canHandleVariableCommunicationStepSize="true"/><ModelVariables>
{_VARIABLE.format("u", 0, _INPUT)}{_VARIABLE.format("x", 1, _OUTPUT)}{_VARIABLE.format("total", 2, _OUTPUT)}
</ModelVariables><ModelStructure><Outputs><Unknown index="2" dependencies=""/><Unknown index="3" dependencies=""/>
</Outputs></ModelStructure></fmiModelDescription>"""


def build_lag(folder: Path) -> Path:
    """It needs a C compiler."""
    (folder / "lag.c").write_text(_SOURCE + "".join(f"int fmi2{name}() {{ return 0; }}\n" for name in _IDLE.split()))
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", "-o", "lag.so", "lag.c"], cwd=folder, check=True)
    with zipfile.ZipFile(folder / "lag.fmu", "w") as fmu:
        fmu.writestr("modelDescription.xml", _DESCRIPTION)
        fmu.write(folder / "lag.so", "binaries/linux64/lag.so")
    return folder / "lag.fmu"
