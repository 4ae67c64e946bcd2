"""Builds valve.c in a temporary folder and runs it, so that the example needs no step of its own."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

with tempfile.TemporaryDirectory() as folder:
    program, source = Path(folder, "valve"), Path(__file__).with_name("valve.c")
    try:
        subprocess.run([os.environ.get("CC", "cc"), "-o", program, source, "-lzmq"], check=True)
    except (OSError, subprocess.CalledProcessError):
        sys.exit("valve.c needs a C compiler and libzmq's headers. On Debian: apt install gcc libzmq3-dev")
    sys.exit(subprocess.call([program]))
