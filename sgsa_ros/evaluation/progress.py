"""A progress bar on standard error that is never silent for long."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

_FORMAT = "{desc}: {percentage:3.0f}%|{bar:20}| {elapsed} spent, {remaining} left{postfix}"
_BEAT = 3.0  # seconds between two lines of a log


class Progress:
    """Work done out of a total, both in the caller's own unit."""

    def __init__(self, bar: tqdm) -> None:
        self._bar = bar

    def stage(self, name: str) -> None:
        self._bar.set_postfix_str(name, refresh=False)

    def advance(self, work: float = 1.0) -> None:
        self._bar.n = min(self._bar.n + work, self._bar.total or 0.0)


@contextmanager
def progress(title: str, total: float, shown: bool) -> Iterator[Progress]:
    """A thread redraws the bar, so that it also speaks during one long step."""
    done, pause = threading.Event(), 0.2 if shown and sys.stderr.isatty() else _BEAT
    with tqdm(desc=title, total=total, bar_format=_FORMAT, disable=not shown, smoothing=0) as bar:

        def redraw() -> None:
            while not done.wait(pause):
                bar.refresh()

        heart = threading.Thread(target=redraw, daemon=True)
        heart.start()
        try:
            yield Progress(bar)
            bar.n = total
        finally:
            done.set()
            heart.join()
