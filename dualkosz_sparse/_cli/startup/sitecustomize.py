"""Python imports this file before a program that `dualkosz run` has started.

It patches SciPy once the program itself has imported scipy.sparse.linalg. Until then it
imports nothing that Python's own start-up has not, so that the program can still set
its thread limits, and have a module named like one of the standard library's.

Child processes are patched too. Each keeps its calls in a file, for the main process to
add to its report.
"""

import atexit
import marshal
import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence
    from importlib.machinery import ModuleSpec
    from typing import Any

FILE = os.path.abspath(__file__)
FOLDER = os.path.dirname(FILE)
PACKAGE = "dualkosz_sparse"
SOLVERS = "scipy.sparse.linalg"
# These import each other. The package can be imported only when none is half-loaded.
WATCHED = PACKAGE, SOLVERS, "scipy.sparse", "scipy.sparse.csgraph", "scipy.linalg"
PROCESSES = "multiprocessing.process"
NO_CALLS = "dualkosz solved 0 of SciPy's calls, and passed on 0."


class Watcher:
    """A finder that leaves the work to the others, and sees when an import ends."""

    def __init__(self, settings: str, is_child: bool) -> None:
        """`settings` come from run.py."""
        self.settings, self.is_child = settings, is_child
        self.iterative, self.workers, self.folder = settings.split(" ", 2)
        self.patch: Any = None
        self.loading, self.is_done = 0, False
        self.tally = ""  # a child's file
        self.stderr = identity_of_stderr()
        sys.meta_path.insert(0, self)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self.become_child)

    def __reduce__(self) -> "tuple[Any, ...]":
        """In a child, this runs this file again, which imports no library."""
        names = f"__import__('runpy').run_path({FILE!r})"
        return eval, (f"{names}['watch_child']({self.settings!r})",)

    def find_spec(
        self, name: str, path: "Sequence[str] | None", target: "Any" = None
    ) -> "ModuleSpec | None":
        if name != PROCESSES and (self.is_done or name not in WATCHED):
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            find = getattr(finder, "find_spec", None)
            spec: ModuleSpec | None = find(name, path, target) if find else None
            if spec is not None:
                spec.loader = spec.loader and WatchedLoader(spec.loader, self)  # type: ignore[assignment]
                return spec
        return None

    def start_if_ready(self) -> None:
        # A process pickles its `_config` for each child that it starts by spawn, by
        # forkserver or through joblib. This watcher travels with it.
        if get_process := getattr(sys.modules.get(PROCESSES), "current_process", None):
            get_process()._config["dualkosz"] = self
        if SOLVERS in sys.modules and not (self.loading or self.is_done):
            self.is_done = True
            package = sys.modules.get(PACKAGE) or isolated(lambda: __import__(PACKAGE))
            workers = int(self.workers) or None
            self.patch = package.patch_scipy(self.iterative == "1", workers)
            self.patch._ledger.on_change = self.keep_tally

    def become_child(self) -> None:
        self.is_child, self.tally = True, ""
        if self.patch:
            self.patch._ledger.rows.clear()

    def keep_tally(self) -> None:
        """After each call, since a pool's workers are killed and never exit.

        No descriptor is kept: the program may close it, and get its number again.
        """
        if not self.is_child:
            return
        try:
            if is_first := not self.tally:
                os.makedirs(self.folder, 0o700, exist_ok=True)
                self.tally = os.path.join(self.folder, os.urandom(8).hex())
            with open(self.tally, "xb" if is_first else "r+b", 0) as file:
                file.write(marshal.dumps(self.patch._ledger.export()))
        except OSError:  # the program matters more than its report
            return

    def take_tallies(self) -> "list[Any]":
        """The children's rows. A child that outlives us may keep its file in place."""
        rows: list[Any] = []
        try:
            for entry in list(os.scandir(self.folder)):
                with open(entry, "rb") as file:
                    data = file.read()
                rows += marshal.loads(data) if data else []
            __import__("shutil").rmtree(self.folder, ignore_errors=True)
        except (OSError, EOFError, ValueError):  # as a rule, no child made a call
            pass
        return rows

    def report(self) -> None:
        if self.is_child:
            return
        # A daemon closes its descriptors, and then a file of its own may get number 2.
        stderr = sys.__stderr__ if identity_of_stderr() == self.stderr else None
        for stream, text in ((sys.stdout, ""), (stderr, self.text())):
            try:
                if stream:
                    print(text, end="", file=stream, flush=True)
            except (OSError, ValueError):  # the program may have closed the stream
                continue

    def text(self) -> str:
        rows = self.take_tallies()
        if not (self.patch or rows):
            return f"{NO_CALLS}\n"
        ledger = self.patch._ledger if self.patch else isolated(empty_ledger)
        ledger.merge(rows)
        return f"{ledger.report()}\n"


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


def identity_of_stderr() -> "tuple[int, int] | None":
    try:
        found = os.fstat(2)
    except OSError:
        return None
    return found.st_dev, found.st_ino


def watch_child(settings: str) -> Watcher:
    """A child of a forkserver may have inherited a watcher."""
    for finder in sys.meta_path:
        if getattr(finder, "settings", None) == settings:
            return finder  # type: ignore[return-value]
    watcher = Watcher(settings, is_child=True)
    watcher.start_if_ready()
    return watcher


def empty_ledger() -> "Any":
    """Without the package, since it is too late to import SciPy when Python exits."""
    file = os.path.join(FOLDER, "../../_patch/call_sites.py")
    return __import__("runpy").run_path(file)["Ledger"]()


def isolated(load: "Callable[[], Any]") -> "Any":
    """Neither `load` nor the program gets the other's module of the same name."""
    path, own = sys.path[:], programs_own_names()
    hidden = {name: sys.modules.pop(name) for name in loaded_under(own)}
    # The program's folders stay at the end, for its other threads.
    sys.path[:0] = [*LIBRARIES, os.path.normpath(os.path.join(FOLDER, "../../.."))]
    try:
        return load()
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
    watcher = Watcher(os.environ.pop("DUALKOSZ_RUN"), is_child=False)
    atexit.register(watcher.report)  # first, so that it runs after the program's own
    hand_over()
    watcher.start_if_ready()
