"""A picture that follows a batch of episodes from slot to slot."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ..common.dtypes import FloatArray


class Film(Protocol):
    """Made at each reset if there is a render mode. It keeps what it needs of each step, and draws its own pixels."""

    def record(self, info: Mapping[str, FloatArray]) -> None:
        """Note a step's `info`, which has a row for each episode."""

    def image(self, index: int) -> NDArray[np.uint8]:
        """The (height, width, 3) picture of one episode. Its size is the same in every slot."""
