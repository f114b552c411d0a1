"""`dualkosz run`: a Python program, with SciPy's solvers swapped for ours.

This process has imported NumPy, so a program's own thread settings would come too late
here. A fresh Python runs the program instead, and startup/sitecustomize.py patches it.
"""

import os
import secrets
import subprocess
import sys
import tempfile
from pathlib import Path

from .._core.threads import ENVIRONMENT_AT_IMPORT
from .status import tell

NO_SUCH_SCRIPT = 2  # as Python's own exit code
STARTUP = Path(__file__).resolve().with_name("startup")


def run_program(words: list[str], iterative: bool, workers: int | None) -> int:
    """`words` would follow `python`."""
    if words[0] != "-m" and not os.path.exists(words[0]):
        tell("error", f"{words[0]}: No such file or directory")
        return NO_SUCH_SCRIPT
    paths = [str(STARTUP)]
    if "PYTHONPATH" in os.environ and not sys.flags.ignore_environment:
        paths.append(os.environ["PYTHONPATH"])
    environment = {k: v for k, v in os.environ.items() if k in ENVIRONMENT_AT_IMPORT}
    environment["PYTHONPATH"] = os.pathsep.join(paths)
    # Only a child process that calls a solver makes this folder.
    folder = os.path.join(tempfile.gettempdir(), f"dualkosz-{secrets.token_hex(12)}")
    environment["DUALKOSZ_RUN"] = f"{iterative:d} {workers or 0} {folder}"
    command = [sys.executable, *_interpreter_flags(), *words]
    if os.name == "posix":  # the program keeps this process's id, and gets its signals
        os.execve(sys.executable, command, environment)
    with subprocess.Popen(command, env=environment) as program:
        while True:
            try:
                return program.wait()
            except KeyboardInterrupt:  # the console has sent it to the program too
                continue


def _interpreter_flags() -> list[str]:
    """This Python's, but for those that keep the start-up file from being read."""
    flags = subprocess._args_from_interpreter_flags()  # type: ignore[attr-defined]
    is_unbuffered = getattr(sys.stdout, "write_through", False)
    return [f for f in flags if f not in ("-I", "-E", "-S")] + ["-u"] * is_unbuffered
