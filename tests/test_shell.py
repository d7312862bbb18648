"""Printed commands are quoted for the shell that will read them."""

import shlex
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairbeam.common.shell import command_line, quoted

WORDS = st.text("ab \\\"',&é", max_size=8)


@given(st.lists(WORDS, max_size=3))
def test_a_posix_shell_reads_the_words_back(words):
    assert shlex.split(command_line(words)) == words


@given(WORDS)
def test_windows_gets_the_quotes_that_python_gives_its_own_children_there(word):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        found = quoted(f" {word}")
    assert found == subprocess.list2cmdline([f" {word}"])


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        (r"runs\Fair\gwo", r"runs\Fair\gwo"),
        ("gwo,iterations=5", '"gwo,iterations=5"'),
        ("a&b", '"a&b"'),
        ("", '""'),
    ],
)
def test_windows_gets_no_single_quotes(monkeypatch, word, expected):
    monkeypatch.setattr(sys, "platform", "win32")
    assert quoted(word) == expected
