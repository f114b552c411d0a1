"""Standard error: messages, and on a terminal a line that shows the work in hand."""

import shutil
import sys
import threading
import time

TICK_SECONDS = 0.5  # work that is over sooner shows nothing


class Status:
    def __init__(self) -> None:
        self._stage, self._started, self._shown = "", time.monotonic(), 0
        self._lock, self._done = threading.Lock(), threading.Event()
        self.notes: list[str] = []  # on how the files were read, until they are shown
        self._ticker = threading.Thread(target=self._tick, daemon=True)

    def __enter__(self) -> "Status":
        if sys.stderr.isatty():
            self._ticker.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self.begin("")

    def begin(self, stage: str) -> None:
        """An empty stage clears the line."""
        with self._lock:
            self._stage, self._started = stage, time.monotonic()
            self._draw("")

    def _tick(self) -> None:
        while not self._done.wait(TICK_SECONDS):
            with self._lock:
                if self._stage:
                    seconds = time.monotonic() - self._started
                    self._draw(f"{self._stage} ... {seconds:.0f} s")

    def _draw(self, text: str) -> None:
        text = text[: shutil.get_terminal_size().columns - 1]
        if text or self._shown:
            sys.stderr.write(f"\r{text.ljust(self._shown)}\r")
            sys.stderr.flush()
        self._shown = len(text)


def with_figures(warning: Warning | str) -> str:
    """A warning keeps its figures out of its text, but a command gives it only once."""
    figures = vars(warning) if isinstance(warning, Warning) else {}
    if figures.get("detail"):
        return f"{figures['detail']}; {str(warning).rpartition('; ')[2]}"
    if figures.get("residual") is not None:
        return (
            f"{warning}, at a relative residual of {figures['residual']:.2e} after "
            f"{figures['iterations']:,} iterations"
        )
    if figures.get("total") is not None:
        sums = f"sums to {figures['total']:.3g}, not 0,"
        return str(warning).replace("does not sum to 0", sums)
    return str(warning)


def tell(kind: str, message: object) -> None:
    """One line, whatever the message holds."""
    print(f"dualkosz: {kind}: {' '.join(str(message).splitlines())}", file=sys.stderr)
