"""`dualkosz run`: a Python program, with SciPy's direct solvers swapped for ours."""

import builtins
import os
import runpy
import sys
import zipfile
from contextlib import suppress
from pathlib import Path
from types import ModuleType

from .._api.patch import patch_scipy
from .status import tell

FAILURE, NO_SUCH_SCRIPT = 1, 2  # as Python's own


def run_program(words: list[str]) -> int:
    """`words` would follow `python`. The program's own exit passes through."""
    is_module = words[0] == "-m"
    target, *arguments = words[is_module:]
    if not (is_module or os.path.exists(target)):
        tell("error", f"{target}: No such file or directory")
        return NO_SUCH_SCRIPT
    sys.argv[:], process = [target, *arguments], os.getpid()
    patch = patch_scipy()  # never undone: the program's threads may outlive this call
    try:
        if is_module:
            sys.path[0] = os.getcwd()
            runpy.run_module(target, run_name="__main__", alter_sys=True)
        else:
            _run_script(target)
    except Exception as error:
        trace = error.__traceback__
        while trace and trace.tb_frame.f_globals["__name__"] in (__name__, "runpy"):
            trace = trace.tb_next
        sys.excepthook(type(error), error.with_traceback(trace), trace)
        return FAILURE
    finally:
        with suppress(OSError, ValueError):  # the program may have closed a stream
            sys.stdout.flush()
        if os.getpid() == process:
            with suppress(OSError, ValueError):
                print(patch, file=sys.__stderr__)
    return 0


def _run_script(path: str) -> None:
    """runpy would leave `__file__` relative, unlike Python itself."""
    if os.path.isdir(path) or (os.path.isfile(path) and zipfile.is_zipfile(path)):
        runpy.run_path(path, run_name="__main__")
        return
    main = sys.modules["__main__"] = ModuleType("__main__")
    vars(main).update(__file__=os.path.abspath(path), __builtins__=builtins)
    sys.path[0] = os.path.dirname(os.path.realpath(path))
    exec(compile(Path(path).read_bytes(), os.path.abspath(path), "exec"), vars(main))
