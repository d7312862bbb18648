"""Takes the advice out of a real message."""

import re

import pytest

from fairbeam.channels.dataset import load_channels
from fairbeam.mimo import InputError


def refusal(source, axes=None, key=None):
    with pytest.raises(InputError) as error:
        load_channels(source, key, axes, None, None)
    return str(error.value)


def offers(message):
    """Each value that a message offers for its flag, with the words that follow it."""
    listed = re.search(r"\(channel_(?:axes|key)\):? (\S+ (?:for|if|to) .*?)(?:\. To confirm|$)", message)
    return dict(offer.split(" ", 1) for offer in listed[1].split("; or ")) if listed else {}
