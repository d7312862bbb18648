"""Five nature-inspired maximisers of any function over a box, with an ask/tell interface."""

from .aco import AntColony
from .cs import Cuckoo
from .fa import Firefly
from .gwo import GreyWolf
from .pso import ParticleSwarm
from .search import Run, Search
from .streams import Streams

SEARCHES: dict[str, type[Search]] = {
    "pso": ParticleSwarm,
    "gwo": GreyWolf,
    "aco": AntColony,
    "cs": Cuckoo,
    "fa": Firefly,
}

__all__ = [
    "SEARCHES",
    "AntColony",
    "Cuckoo",
    "Firefly",
    "GreyWolf",
    "ParticleSwarm",
    "Run",
    "Search",
    "Streams",
]
