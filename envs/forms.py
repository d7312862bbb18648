"""The forms of a problem: what its observation holds, and what its action stands for.

An agent declares the forms that it is made for, and a problem says which it has. A subclass inherits them.
"""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Form:
    """An observation and an action that go together, with the methods of the problem that read and write them."""

    name: str
    """For messages such as "it is made for several cells". A saved agent records it, so it never changes."""
    baseband: Literal["shares", "matrix"] = "shares"
    """How its action gives the baseband precoder: as p̂ and β̂, or as the entries of B."""


SHARES = Form("the paper's system")
"""`Problem`: the effective channel in, p̂ and β̂ out."""
MATRIX = Form('one cell with baseband="matrix"', "matrix")
"""The effective channel in, B out."""
BEAMS_AND_SHARES = Form('rf="free"')
"""The channel at the antennas in, the phases of F with p̂ and β̂ out."""
BEAMS_AND_MATRIX = Form('one cell with rf="free" and baseband="matrix"', "matrix")
"""The channel at the antennas in, the phases of F with B out."""
CELLS = Form("several cells")
"""Each base station's effective channel to every user in, its p̂ and β̂ out."""
STREAMING = Form("video frames")
"""`StreamingProblem`: as `SHARES`, with each user's frame in the observation too."""
PILOTS = Form("a task with pilots", "matrix")
"""`PilotsProblem`: measurements in, the phases of F with B out."""
