import io
import logging
from contextlib import closing

import pytest

from pmfspark.runtime import progress


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_terminal_gets_a_bar_and_a_log_gets_lines(is_terminal, monkeypatch, caplog):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(progress, "_BAR_AFTER_SECONDS", 0)
    with caplog.at_level(logging.INFO), closing(progress.Progress("Iteration", 300)) as shown:
        for number in (1, 2, 3):
            shown.step(number, "ELBO -7", is_last=number == 3)
    assert ("3/3" in stream.getvalue(), "Iteration 3: ELBO -7" in caplog.text) == (is_terminal, not is_terminal)
