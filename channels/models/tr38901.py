"""The system-level scenarios of 3GPP TR 38.901, as Sionna implements them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.dtypes import FloatArray
from .extras import import_sionna, sionna_version
from .sampler import Sampler
from .settings import Drawing

_RELEASE = "19.2"


class Tr38901(Sampler):
    """Outdoor users with one omnidirectional antenna, and a panel of the standard's elements on each base station."""

    def __init__(self, drawing: Drawing) -> None:
        super().__init__(drawing)
        self._phy = import_sionna("phy")
        self._phy.config.device = "cpu"  # A GPU has other random numbers.
        self._model = self._make_model()
        self.details = {"sionna": sionna_version("phy"), "tr38901": _RELEASE}

    def _make_model(self) -> Any:
        tr38901 = self._phy.channel.tr38901
        carrier_hz = self.drawing.carrier * 1e9
        columns, rows = self.drawing.antennas
        element = {"polarization": "single", "polarization_type": "V", "carrier_frequency": carrier_hz}
        # Nobody is indoors, but the urban scenarios insist on a model of the walls.
        walls = {} if self.drawing.place.scenario == "RMa" else {"o2i_model": "low"}
        return getattr(tr38901, str(self.drawing.place.scenario))(
            carrier_frequency=carrier_hz,
            ut_array=tr38901.PanelArray(1, 1, antenna_pattern="omni", **element),
            bs_array=tr38901.PanelArray(rows, columns, antenna_pattern="38.901", **element),
            direction="downlink",
            spec_version=_RELEASE,
            **walls,
        )

    def links(self, cell: int, positions: FloatArray, seed: int) -> NDArray[np.complex64]:
        import torch

        # Each user is a drop of its own. Within a drop, neighbours would share their shadowing.
        count = len(positions)

        def for_each(values: Any) -> torch.Tensor:
            return torch.tensor(values, dtype=torch.float32).expand(count, 3)[:, None].clone()

        nobody = torch.zeros(count, 1, dtype=torch.bool)
        cars = {"in_car": nobody} if self.drawing.place.scenario == "RMa" else {}
        self._phy.config.seed = seed
        self._model.reset_topology()
        self._model.set_topology(
            ut_loc=for_each(positions),
            bs_loc=for_each(self.site.base_stations[cell]),
            ut_orientations=for_each(0.0),
            bs_orientations=for_each(self.site.orientation(cell)),
            ut_velocities=for_each(0.0),
            in_state=nobody,
            los="random",
            **cars,
        )
        gains, _ = self._model(num_time_samples=1, sampling_frequency=1.0)
        summed: NDArray[np.complex64] = gains.sum(dim=-2).reshape(count, -1).numpy()
        return summed
