"""Commands as the user's shell reads them."""

import re
import shlex
import sys
from collections.abc import Iterable


def quoted(word: object) -> str:
    """One word of a command. On Windows, cmd takes single quotes as letters, and PowerShell takes double ones too."""
    text = str(word)
    if sys.platform != "win32":
        return shlex.quote(text)
    if re.fullmatch(r"[\w+=:./\\-]+", text):
        return text
    # Backslashes count twice before a quote, which includes the closing one.
    return '"' + re.sub(r'(\\*)("|\Z)', lambda found: 2 * found[1] + '\\"' * bool(found[2]), text) + '"'


def command_line(words: Iterable[object]) -> str:
    """A whole command."""
    return " ".join(map(quoted, words))
