import io
import logging
import re
import sys

import pytest

from fairbeam.common import progress


def count_to(total):
    with progress.progress(total, "gwo", "episode") as bar:
        for _ in range(total // 1000):
            bar.update(1000)


def test_a_log_gets_whole_lines_with_the_time_left_and_none_for_quick_work(caplog, capsys, monkeypatch):
    pytest.importorskip("ipykernel")  # That it is imported doesn't make this a notebook.
    with caplog.at_level(logging.INFO, "fairbeam"):
        count_to(2000)
        assert caplog.messages == []
        monkeypatch.setattr(progress, "LINE_SECONDS", 1e-9)
        count_to(2000)
    assert re.fullmatch(r"gwo: 1,000 of 2,000 episodes after [\d:]+, about [\d:]+ left", caplog.messages[0])
    assert capsys.readouterr() == ("", "")


def test_a_terminal_gets_a_bar(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", Terminal())
    count_to(2000)
    assert "gwo:   0%|" in sys.stderr.getvalue()
