"""Run a command, and turn whatever goes wrong into one line and an exit code."""

import io
import os
import sys
import warnings

from .arguments import parse
from .run import run_program
from .solve import run_solve
from .status import Status, tell, with_figures

FAILURE, INTERRUPTED = 1, 130


def main(words: list[str] | None = None) -> int:
    arguments = parse(words)
    if arguments.command == "run":
        return run_program(arguments.program, arguments.iterative, arguments.workers)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label may not fit the terminal
        sys.stdout.reconfigure(errors="backslashreplace")
    status = Status()
    try:
        with status, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            if arguments.command == "solve":
                run_solve(arguments, status, caught)
            else:
                from .compare import run_compare  # the gallery is slow to import

                run_compare(arguments, status)
        sys.stdout.flush()
    except KeyboardInterrupt:
        tell("error", "interrupted")
        return INTERRUPTED
    except BrokenPipeError:  # the reader has seen enough, and exit must not flush again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILURE
    except OSError as error:
        tell(
            "error", f"{error.filename}: {error.strerror}" if error.filename else error
        )
        return FAILURE
    except MemoryError as error:
        cause = f": {error}" if type(error) is MemoryError and str(error) else ""
        tell("error", f"{arguments.file}: there is too little memory for it{cause}")
        return FAILURE
    except (ImportError, ValueError) as error:
        # A misread file is a likely cause of any error that follows it.
        notes = f" [how it was read: {'; '.join(status.notes)}]" * bool(status.notes)
        tell("error", f"{error}{notes}")
        return FAILURE
    for warning in caught:
        tell("warning", with_figures(warning.message))
    return 0
