"""The models, and what may be asked of them."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from ...common.errors import InputError
from ...common.files import user_path
from ...common.options import Between, choose
from ...mimo.limits import MAX_ANTENNAS, MAX_ARRAY_BYTES

USER_HEIGHT_M = 1.5
MAX_BASE_STATIONS = 1000

Metres = Annotated[float, Between(1, 100_000)]
Coordinate = Annotated[float, Between(-100_000, 100_000)]
Side = Annotated[int, Between(1, MAX_ANTENNAS)]


@dataclass(frozen=True)
class Model:
    """A kind of place, with the layout that suits it."""

    scenario: str | None = None
    """Sionna's class for a scenario of TR 38.901. None is a ray-traced scene."""
    carrier_ghz: float = 28.0
    carriers_ghz: tuple[float, float] = (0.5, 100.0)
    """Where the model holds."""
    spacing_m: float = 200.0
    height_m: float = 10.0
    tilt_deg: float = 10.0
    nearest_m: float = 10.0
    """No user is closer to a base station, along the ground."""
    farthest_m: float = math.inf
    """The longest link for which the path loss is specified."""
    single_position: tuple[float, float, float, float] | None = None
    """Where a single base station stands, and its bearing, in a scene that has a good place for one."""


MODELS = {
    "umi": Model("UMi", farthest_m=5000),
    "uma": Model("UMa", carrier_ghz=3.5, spacing_m=500, height_m=25, nearest_m=35, farthest_m=5000),
    "rma": Model(
        "RMa",
        carrier_ghz=3.5,
        carriers_ghz=(0.5, 7.0),
        spacing_m=1732,
        height_m=35,
        tilt_deg=3,
        nearest_m=35,
        farthest_m=5000,
    ),
    "munich": Model(single_position=(8.5, 21.0, 27.0, 60.0)),
    "etoile": Model(),
    "florence": Model(),
    "san_francisco": Model(),
    "simple_street_canyon": Model(single_position=(-80.0, 0.0, 10.0, 0.0)),
}


@dataclass(frozen=True)
class Drawing:
    """All that decides the numbers in a file. None stands for the model's own value."""

    model: str
    """A name in `MODELS`, or a scene's .xml file."""
    users: Annotated[int, Between(1, 100_000_000)] = 1000
    masts: Annotated[int, Between(1, MAX_BASE_STATIONS)] | None = None
    """The number of base stations. This field and the next have the names of their flags."""
    mast_positions: tuple[tuple[Coordinate, ...], ...] = ()
    """Each is x, y and z in metres, and optionally a bearing in degrees."""
    spacing_m: Metres | None = None
    radius_m: Metres | None = None
    carrier_ghz: float | None = None
    antennas: tuple[Side, Side] = (16, 16)
    seed: Annotated[int, Between(0)] = 0
    half: bool = False

    def __post_init__(self) -> None:
        if self.scene_file is None:
            object.__setattr__(self, "model", _model_name(self.model))
        elif not self.scene_file.is_file():
            raise InputError(f"{self.scene_file}: there is no such scene file")
        low, high = self.place.carriers_ghz
        if not low <= self.carrier <= high:
            raise InputError(
                f"{self.name} takes a carrier from {low:g} to {high:g} GHz, not {self.carrier:g}"
            )
        self._check_base_stations()
        self._check_size()

    @property
    def scene_file(self) -> Path | None:
        """The user's own scene, if the model is one."""
        return user_path(self.model) if self.model.lower().endswith(".xml") else None

    @property
    def name(self) -> str:
        """The model's name, or the scene file's without its folders."""
        return self.model if self.scene_file is None else self.scene_file.name

    @property
    def place(self) -> Model:
        """The model's defaults and limits."""
        return MODELS.get(self.model, Model())

    @property
    def carrier(self) -> float:
        """In GHz."""
        return self.place.carrier_ghz if self.carrier_ghz is None else self.carrier_ghz

    @property
    def cells(self) -> int:
        """The number of base stations."""
        return len(self.mast_positions) or self.masts or 1

    def _check_base_stations(self) -> None:
        given = len(self.mast_positions)
        if given > MAX_BASE_STATIONS:
            raise InputError(f"{given:,} base stations is above the limit of {MAX_BASE_STATIONS:,}")
        if given and self.masts not in (None, given):
            raise InputError(f"--masts is {self.masts}, but --mast-positions gives {given}")
        if given and self.spacing_m is not None:
            raise InputError("--spacing-m lays the base stations out, so it can't go with --mast-positions")
        for position in self.mast_positions:
            if len(position) not in (3, 4):
                raise InputError(
                    f"a base station's position is X,Y,Z or X,Y,Z,BEARING, not {len(position)} numbers"
                )
            if self.place.scenario and position[2] <= USER_HEIGHT_M:
                raise InputError(
                    f"a base station must be above the users' {USER_HEIGHT_M} m, not at {position[2]:g} m"
                )

    def _check_size(self) -> None:
        antennas = math.prod(self.antennas)
        if antennas > MAX_ANTENNAS:
            raise InputError(f"{antennas:,} antennas is above the limit of {MAX_ANTENNAS:,}")
        size = 8 * self.cells * self.users * antennas
        if size > MAX_ARRAY_BYTES:
            raise InputError(
                f"these channels would take {size / 2**30:,.1f} GiB, and at most "
                f"{MAX_ARRAY_BYTES // 2**30} GiB can be read back. Draw several files, with different seeds"
            )


def _model_name(text: str) -> str:
    try:
        return choose(text, MODELS, "model")
    except InputError as error:
        raise InputError(f"{error}, or a scene's .xml file") from None
