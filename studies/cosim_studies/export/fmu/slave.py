"""The inside of an FMU that the first release exported. Its PythonFMU script hands everything to ``Exported``."""

import contextlib
import functools
import importlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cosim import SECOND
from cosim_studies.export.fmu.model import ExportedModel
from cosim_studies.export.fmu.server import explained


@contextlib.contextmanager
def _telling() -> Iterator[None]:
    """PythonFMU turns an exception into the status Fatal, and its text reaches no log."""
    try:
        yield
    except Exception as error:
        print(f"An FMU from uws-cosim failed: {explained(error)}", file=sys.stderr, flush=True)
        raise


class Exported:
    """Registers the variables with PythonFMU, in the order of their value references."""

    @_telling()
    def __init__(self, slave: Any, version: int, *, describing: bool) -> None:
        self.model = model = ExportedModel(Path(slave.resources), functools.partial(print, file=sys.stderr))
        self.get_state, self.close = model.get_state, model.close
        self.set_state, get, put = _telling()(model.set_state), _telling()(model.get), _telling()(model.set)
        library = importlib.import_module("pythonfmu" if version == 2 else "pythonfmu3")
        causalities, variabilities = (getattr(library, f"Fmi{version}{kind}") for kind in ("Causality", "Variability"))
        real = library.Real if version == 2 else library.Float64
        if version == 3:
            clock = real("time", causality=causalities.independent, getter=lambda: model.time / SECOND)
            slave.register_variable(clock, nested=False)
        for variable in model.variables:
            made = real(
                variable.name,
                causality=causalities[variable.causality],
                variability=variabilities["fixed" if variable.causality == "parameter" else "continuous"],
                getter=functools.partial(get, variable),
                setter=None if variable.causality == "output" else functools.partial(put, variable),
            )
            slave.register_variable(made, nested=False)

    @_telling()
    def do_step(self, seconds: float) -> bool:
        self.model.step(self.model.time / SECOND, seconds)
        return True
