"""Builds the FMU's binary from the sources in ``binary``, with the C compiler of the package ziglang."""

import importlib.util
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from cosim import RunError

FOLDERS = {
    ("linux", 2): "linux64",
    ("linux", 3): "x86_64-linux",
    ("windows", 2): "win64",
    ("windows", 3): "x86_64-windows",
}
SUFFIXES = {"linux": ".so", "windows": ".dll"}
_SOURCES = Path(__file__).with_name("binary")


def compile_binary(system: str, version: int) -> bytes:
    """It is the same for every model, so the compiler's cache makes all but the first build quick."""
    found = importlib.util.find_spec("ziglang")
    assert found is not None and found.origin is not None
    headers = Path(found.origin).parent / "lib" / "libc" / "include" / "any-windows-any"
    own = {
        "linux": ["-target", "x86_64-linux-gnu.2.17", "-fPIC", "-fvisibility=hidden", "posix.c"],
        # Building MinGW's runtime would take minutes.
        "windows": ["-target", "x86_64-windows-gnu", "-nostdlib", "-ffreestanding", "-fno-stack-protector"],
    }[system]
    if system == "windows":
        own += ["-isystem", str(headers), "windows.c", "-lkernel32"]
    with tempfile.TemporaryDirectory(prefix="cosim-export-") as folder:
        built = Path(folder, f"fmu{SUFFIXES[system]}")
        command = [
            sys.executable,
            "-P",
            "-m",
            "ziglang",
            "cc",
            "-shared",
            "-O1",
            "-s",
            f"fmi{version}.c",
            "link.c",
            *own,
        ]
        done = subprocess.run(
            [*command, "-o", str(built)],
            cwd=_SOURCES,
            env=_environment(folder),
            capture_output=True,
            text=True,
            errors="replace",
        )
        if done.returncode:
            raise RunError(f"the FMU's binary for {system} could not be compiled: {done.stderr.strip()[-600:]}")
        return built.read_bytes()


def _environment(scratch: str) -> dict[str, str]:
    """The compiler needs a cache that it can write."""
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache")
        (cache := home / "uws-cosim" / "zig").mkdir(parents=True, exist_ok=True)
        folder = str(cache) if os.access(cache, os.W_OK) else scratch
    except (OSError, RuntimeError):
        folder = scratch
    return {"ZIG_GLOBAL_CACHE_DIR": folder, "ZIG_LOCAL_CACHE_DIR": folder, **os.environ}
