"""The training loop of `backprop`, on the network for several cells."""

from ..backprop.trainer import BackpropTrainer
from ..settings import BackpropSettings
from ..trainers.base import Trainer, isolated
from .network import CellsNetwork


class LocalBackpropTrainer(BackpropTrainer):
    """The gradient runs through all cells' rates, though each cell's action rests on its own observation."""

    def __init__(self, settings: BackpropSettings, seed: int, evaluations: int) -> None:
        Trainer.__init__(self, settings)
        self.evaluations_per_step = evaluations + 1
        with isolated(seed):
            self.actor = CellsNetwork(settings).to(self.device)
