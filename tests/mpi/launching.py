"""Run checks.py under mpiexec."""

import importlib.util
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

HAS_PETSC = bool(importlib.util.find_spec("petsc4py") and shutil.which("mpiexec"))
NEEDS_PETSC = pytest.mark.skipif(
    not (HAS_PETSC or os.environ.get("DUALKOSZ_NEEDS_PETSC")),
    reason="needs petsc4py and mpiexec",
)
LIMITED = os.environ | {"MPIEXEC_TIMEOUT": "600"}  # so that a deadlock ends


def run_checks(folder, tasks, ranks, **environment):
    """What each task found. Nothing, unless every rank also ends cleanly."""
    (folder / "tasks").write_bytes(pickle.dumps(tasks))
    checks = Path(__file__).with_name("checks.py")
    command = ["mpiexec", "-n", str(ranks), sys.executable, checks, folder]
    code = subprocess.run(command, env=LIMITED | environment).returncode
    return {} if code else pickle.loads((folder / "found").read_bytes())
