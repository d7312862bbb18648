"""FairBeam's own agents, under their names."""

from ..metaheuristics import SEARCHES
from ..mimo.analog import DESIGNS
from .base import Agent
from .learning.backprop.agent import Backprop
from .learning.equivariant import GeneralPpo, Ppo, Sac
from .learning.local_backprop.agent import LocalBackprop
from .learning.stock import A2c, StockPpo, StockSac, Td3
from .solvers.baselines import Guess, Random, RegularisedZeroForcing, Uniform
from .solvers.cells.central import Central
from .solvers.cells.leakage import Leakage
from .solvers.cells.quota import Quota
from .solvers.cells.selfish import Selfish
from .solvers.duality import Duality
from .solvers.hybrid.designs import design_agent
from .solvers.hybrid.digital import FullyDigital
from .solvers.hybrid.joint import Joint
from .solvers.linear import MaximumRatio, ZeroForcing
from .solvers.moving import Robust, Scheduler
from .solvers.pilots.rules import Adaptive, Lmmse, Sweep
from .solvers.searches import PowerAllocation, search_agent
from .solvers.streaming.admission import Admission
from .solvers.streaming.textbook import EarliestDeadline, MaxWeight
from .solvers.wmmse import Wmmse

BUILT_IN: dict[str, type[Agent]] = {
    **{name: search_agent(search) for name, search in SEARCHES.items()},
    "ppo": Ppo,
    "sac": Sac,
    "ppo-general": GeneralPpo,
    "backprop": Backprop,
    "backprop-local": LocalBackprop,
    "ppo-stock": StockPpo,
    "sac-stock": StockSac,
    "td3": Td3,
    "a2c": A2c,
    "random": Random,
    "uniform": Uniform,
    "guess": Guess,
    "rzf": RegularisedZeroForcing,
    "zf": ZeroForcing,
    "mrt": MaximumRatio,
    "pso-pa": PowerAllocation,
    "wmmse": Wmmse,
    "duality": Duality,
    **{name: design_agent(name) for name in DESIGNS},
    "joint": Joint,
    "digital": FullyDigital,
    "sweep": Sweep,
    "lmmse": Lmmse,
    "adaptive": Adaptive,
    "robust": Robust,
    "scheduler": Scheduler,
    "admission": Admission,
    "earliest-deadline": EarliestDeadline,
    "max-weight": MaxWeight,
    "central": Central,
    "selfish": Selfish,
    "leakage": Leakage,
    "quota": Quota,
}
