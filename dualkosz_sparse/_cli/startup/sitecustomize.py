"""Python imports this file before a program that `dualkosz run` has started.

It patches SciPy once the program itself has imported scipy.sparse.linalg. Until then it
imports nothing that Python's own start-up has not, so that the program can still set
its thread limits, and have a module named like one of the standard library's.
"""

import atexit
import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from importlib.machinery import ModuleSpec
    from types import ModuleType
    from typing import Any

FOLDER = os.path.dirname(os.path.abspath(__file__))
PACKAGE = "dualkosz_sparse"
SOLVERS = "scipy.sparse.linalg"
# These import each other. The package can be imported only when none is half-loaded.
WATCHED = PACKAGE, SOLVERS, "scipy.sparse", "scipy.sparse.csgraph", "scipy.linalg"
NO_CALLS = "dualkosz solved 0 of SciPy's calls, and passed on 0."


class Watcher:
    """A finder that leaves the work to the others, and sees when an import ends."""

    def __init__(self) -> None:
        self.loading, self.process = 0, os.getpid()
        self.patch: object = None
        self.is_done = False

    def find_spec(
        self, name: str, path: "Sequence[str] | None", target: "Any" = None
    ) -> "ModuleSpec | None":
        if self.is_done or name not in WATCHED:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec = finder.find_spec(name, path, target)
            if spec is not None:
                spec.loader = spec.loader and WatchedLoader(spec.loader, self)  # type: ignore[assignment]
                return spec
        return None

    def start_if_ready(self) -> None:
        if SOLVERS in sys.modules and not (self.loading or self.is_done):
            self.is_done = True
            self.patch = import_package().patch_scipy()

    def report(self) -> None:
        if os.getpid() != self.process:
            return
        for stream, text in ((sys.stdout, ""), (sys.__stderr__, self.text())):
            try:
                print(text, end="", file=stream, flush=True)
            except (OSError, ValueError):  # the program may have closed the stream
                continue

    def text(self) -> str:
        return f"{self.patch or NO_CALLS}\n"


class WatchedLoader:
    def __init__(self, loader: "Any", watcher: Watcher) -> None:
        self.loader, self.watcher = loader, watcher

    def __getattr__(self, name: str) -> "Any":
        return getattr(self.loader, name)

    def exec_module(self, module: "Any") -> None:
        module.__loader__ = module.__spec__.loader = self.loader
        self.watcher.loading += 1
        try:
            self.loader.exec_module(module)
        finally:
            self.watcher.loading -= 1
        self.watcher.start_if_ready()


def import_package() -> "ModuleType":
    """Neither the package nor the program gets the other's module of the same name."""
    if PACKAGE in sys.modules:
        return sys.modules[PACKAGE]
    path, own = sys.path[:], programs_own_names()
    hidden = {name: sys.modules.pop(name) for name in loaded_under(own)}
    sys.path[:] = [*LIBRARIES, os.path.normpath(os.path.join(FOLDER, "../../.."))]
    try:
        return __import__(PACKAGE)
    finally:
        sys.path[:] = path
        for name in loaded_under(own):
            del sys.modules[name]
        sys.modules.update(hidden)


def programs_own_names() -> set[str]:
    """The standard library's modules that the program's own folders stand in for."""
    folders = [folder for folder in sys.path if folder not in LIBRARIES]
    return {
        name
        for name in sys.stdlib_module_names - STARTED
        for folder in folders
        for file in (f"{name}.py", os.path.join(name, "__init__.py"))
        if os.path.isfile(os.path.join(folder, file))
    }


def loaded_under(names: set[str]) -> list[str]:
    return [name for name in list(sys.modules) if name.partition(".")[0] in names]


def hand_over() -> None:
    """Leave the path and the environment as they were, and run the site's own file."""
    sys.path[:] = [each for each in sys.path if os.path.abspath(each) != FOLDER]
    _, separator, rest = os.environ.pop("PYTHONPATH", "").partition(os.pathsep)
    if separator:
        os.environ["PYTHONPATH"] = rest
    ours = sys.modules.pop(__name__)
    try:
        __import__(__name__)
    except ModuleNotFoundError as error:
        if error.name != __name__:
            raise
    finally:
        sys.modules.setdefault(__name__, ours)


LIBRARIES = [each for each in sys.path if os.path.abspath(each) != FOLDER]
STARTED = {*sys.modules, *sys.builtin_module_names}

if __name__ == "sitecustomize":
    watcher = Watcher()
    sys.meta_path.insert(0, watcher)
    atexit.register(watcher.report)  # first, so that it runs after the program's own
    hand_over()
    watcher.start_if_ready()
