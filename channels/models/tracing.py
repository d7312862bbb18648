"""Ray tracing of an outdoor scene, with Sionna RT on the CPU."""

import dataclasses
import importlib
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.dtypes import FloatArray
from ...common.errors import InputError
from .extras import import_sionna, sionna_version
from .geometry import Site, given_positions
from .sampler import Sampler
from .settings import Drawing

_SOLVER = {
    "max_depth": 3,
    "samples_per_src": 100_000,
    "diffraction": True,
    "refraction": False,  # The buildings are empty shells, which would let far too much through.
}
_USERS_A_TRACE = 16
"""The deterministic solver keeps a record for every ray, bounce and user."""
_GROUND_THICKNESS_M = 0.5
_ABOVE_ROOF_M = 4.0


class Tracer(Sampler):
    """Users on open ground with one isotropic antenna, and a panel of TR 38.901 elements on each base station."""

    def __init__(self, drawing: Drawing, llvm: Mapping[str, str]) -> None:
        super().__init__(drawing)
        os.environ.update(llvm)  # Dr.Jit reads it as it is imported.
        importlib.import_module("drjit").set_thread_count(1)
        self._mitsuba = importlib.import_module("mitsuba")
        self._mitsuba.set_variant("llvm_ad_mono_polarized")
        self._rt = import_sionna("rt")
        self._scene = self._load_scene()
        self._solver = self._rt.PathSolver(deterministic=True)
        if not given_positions(drawing):
            self.site = self._raised(self.site)
        self.details = {"sionna": sionna_version("rt"), "solver": _SOLVER}

    def _load_scene(self) -> Any:
        drawing = self.drawing
        file = drawing.scene_file or getattr(self._rt.scene, drawing.model)
        try:
            scene = self._rt.load_scene(os.fspath(file))
        except MemoryError:
            raise
        except Exception as error:  # Two parsers and the meshes' readers, each with errors of its own.
            raise InputError(f"Sionna RT can't load {file}: {' '.join(str(error).split())}") from None
        if not scene.objects:
            raise InputError(f"{file} is empty, so it has no ground for users to stand on")
        try:
            scene.frequency = drawing.carrier * 1e9
        except ValueError as error:
            raise InputError(
                f"{drawing.name} can't be traced at {drawing.carrier:g} GHz. {error}. Change --carrier-ghz"
            ) from None
        columns, rows = drawing.antennas
        array = self._rt.PlanarArray
        scene.tx_array = array(num_rows=rows, num_cols=columns, pattern="tr38901", polarization="V")
        scene.rx_array = array(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        return scene

    def _surfaces(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The heights of the lowest and the highest surface at (N, 2) points, or NaN where there is none."""
        mitsuba = self._mitsuba
        scene = self._scene.mi_scene
        x, y = np.ascontiguousarray(points.T, dtype=np.float32)

        def first_hit(start_m: float, direction: int) -> FloatArray:
            rays = mitsuba.Ray3f(mitsuba.Point3f(x, y, start_m), mitsuba.Vector3f(0, 0, direction))
            hits = scene.ray_intersect(rays)
            return np.where(hits.is_valid().numpy(), hits.p.z.numpy(), np.nan).astype(np.float64)

        return first_hit(scene.bbox().min.z - 1, 1), first_hit(scene.bbox().max.z + 1, -1)

    def _raised(self, site: Site) -> Site:
        """The base stations at their height over the ground, or on the roof if a building is in the way."""
        lowest, highest = np.nan_to_num(self._surfaces(site.base_stations[:, :2]))
        heights = np.maximum(lowest + site.base_stations[:, 2], highest + _ABOVE_ROOF_M)
        return dataclasses.replace(site, base_stations=np.column_stack([site.base_stations[:, :2], heights]))

    def ground(self, points: FloatArray) -> FloatArray:
        # Under a roof there is a second surface: the ground, or the building's floor.
        lowest, highest = self._surfaces(points)
        return np.where(highest - lowest < _GROUND_THICKNESS_M, highest, np.nan)

    def links(self, cell: int, positions: FloatArray, seed: int) -> NDArray[np.complex64]:
        starts = range(0, len(positions), _USERS_A_TRACE)
        groups = [positions[start : start + _USERS_A_TRACE] for start in starts]
        return np.concatenate([self._trace(cell, group, seed % 2**31) for group in groups])

    def _trace(self, cell: int, positions: FloatArray, seed: int) -> NDArray[np.complex64]:
        scene = self._scene
        for name in [*scene.transmitters, *scene.receivers]:
            scene.remove(name)
        place = self.site.base_stations[cell].tolist()
        scene.add(
            self._rt.Transmitter("fairbeam-base-station", place, orientation=self.site.orientation(cell))
        )
        for number, position in enumerate(positions):
            scene.add(self._rt.Receiver(f"fairbeam-user-{number}", position.tolist()))
        gains, _ = self._solver(scene, seed=seed, **_SOLVER).cir(out_type="numpy")
        summed: NDArray[np.complex64] = gains.sum(axis=-2).reshape(len(positions), -1)
        return summed
