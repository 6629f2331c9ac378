"""Shows how a long loop is going: as a bar on a terminal and in a notebook, and else as lines in the log."""

import logging
import sys
import time

from tqdm import tqdm

log = logging.getLogger(__name__)

_LINE_SECONDS = 2
_BAR_AFTER_SECONDS = 1


class Progress:
    """`most` steps at most. A loop that ends sooner completes its bar."""

    def __init__(self, title: str, most: int, done: int = 0) -> None:
        self._title, self._began = title, time.monotonic()
        self._reported = self._began
        bar = tqdm(desc=title, total=most, initial=done, delay=_BAR_AFTER_SECONDS) if _is_watched() else None
        self._bar = None if bar is None or bar.disable else bar

    def step(self, number: int, state: str, is_last: bool) -> None:
        now = time.monotonic()
        if self._bar is not None:
            self._bar.set_postfix_str(state, refresh=False)
            self._bar.total = number if is_last else self._bar.total
            self._bar.update()
        elif is_last or now - self._reported > _LINE_SECONDS:
            log.info("%s %d: %s, %.1f s", self._title, number, state, now - self._began)
            self._reported = now

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _is_watched() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())
