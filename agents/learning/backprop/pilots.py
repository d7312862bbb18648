"""The network for tasks with pilots: it chooses what to measure in each slot, and then what to send."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from ....common.dtypes import ComplexArray, Float32Array
from ....envs import FairBeamVectorEnv, PilotsProblem
from ....mimo.analog.altmin import spanning_beams
from ....mimo.array import steering_vectors
from ....mimo.estimation import expected_gains, robust_directions, turned, whitened_history
from ....mimo.hardware import Hardware
from ....mimo.precoder import user_rates, with_powers
from ...networks import UserNetwork
from ...solvers.pilots.base import Prober
from ..settings import BackpropSettings
from .estimator import Estimate, Estimator, complex_parameter, zero_linear
from .network import RateNetwork, centred, energy, orthonormal, whitening

_LEAST = 1e-12
_CONTEXT = 4
"""Numbers of each user that the estimator hands to the networks over all users."""
_USERS_WIDTH = 32
_EPISODES_AT_ONCE = 4
"""So that their arrays stay in the processor's cache."""
_SUBSPACE_STEPS = 3
_FIT_ITERATIONS = {"measure": 8, "send": 24}
_TRAINING_FIT_ITERATIONS = {"measure": 2, "send": 6}
_GAIN_SPREAD = 0.3
"""In nepers."""


class PilotsNetwork(RateNetwork):
    """The first slot's phases are weights. Each later slot measures where the estimator is least sure.

    It then sends along robust directions, with learned uplink and downlink powers. Whatever it wants to measure or
    send, alternating minimisation finds phases whose beams span that.
    """

    def __init__(self, settings: BackpropSettings, problem: PilotsProblem) -> None:
        super().__init__()
        (across, up), chains = problem.shape, problem.chains
        modes = min(up, max(settings.vertical_modes, -(-2 * chains // across)))
        self._settings = settings
        self.estimator = Estimator(problem.shape, modes, settings.width, settings.passes)
        places = np.arange(chains)
        grid = steering_vectors(
            problem.shape, 2 * (places % across) / min(across, chains) - 1, 2 * (places // across) / up
        )
        turns = torch.tensor(np.angle(grid) / math.tau).float()
        self.first_turns = nn.Parameter(turns + 0.03 * torch.randn_like(turns))
        self.start = complex_parameter(torch.randn(across * modes, chains, dtype=torch.complex64).numpy())
        self.readout = zero_linear(settings.width, _CONTEXT + 3)
        self.weights = UserNetwork(_CONTEXT + 4, 3, _USERS_WIDTH, settings.layers)
        self.powers = nn.ModuleList(
            UserNetwork(_CONTEXT + 7, 2, _USERS_WIDTH, settings.layers, couplings=1)
            for _ in range(settings.passes)
        )

    def actions(self, problem: PilotsProblem, rows: Float32Array) -> Tensor:
        acting = _Acting(self, problem)
        blocks = np.array_split(rows, -(-len(rows) // _EPISODES_AT_ONCE))
        return torch.cat(
            [torch.as_tensor(acting.act(each, np.zeros(len(each), np.uint64))) for each in blocks]
        )

    def episode_rates(self, env: FairBeamVectorEnv, observation: Float32Array) -> Tensor:
        """It plays the whole episode on the training channels, which the choices see only through noisy beams."""
        problem: PilotsProblem = env.problem  # type: ignore[assignment]
        rng, slots = env.np_random, problem.pilot_slots
        if rng.random() < self._settings.other_slots:
            slots = int(rng.choice(self._settings.training_slots(slots)))
        true = self.tensor(_varied(env.episodes.channel, problem, self._settings.turn, rng))
        beams, measured = true.new_zeros(len(true), problem.antennas, 0), true[..., :0]
        for left in range(slots, 0, -1):
            basis = orthonormal(self.measure(problem, beams, measured, left))
            noise = rng.normal(0, math.sqrt(problem.pilot_noise / 2), (*true.shape[:2], 2 * problem.chains))
            beams = torch.cat([beams, basis], -1)
            measured = torch.cat([measured, true @ basis + self.tensor(noise.view(complex))], -1)
        return user_rates(true, torch.matmul(*self.send(problem, beams, measured)))

    def measure(self, problem: PilotsProblem, beams: Tensor, measured: Tensor, left: int) -> Tensor:
        """F, with `left` slots to go, this one included. Each slot of the history has orthonormal beams."""
        if not beams.shape[-1]:
            return self._first_beams(problem.hardware).expand(len(beams), -1, -1)
        estimate, _, outputs = self._estimate(problem, beams, measured, left)
        power = energy(estimate.mean) + _LEAST
        unit = estimate.mean * power.rsqrt()[..., None]
        own = (outputs[..., 1] - 4).clip(max=2).exp() / power.shape[1]
        doubt = estimate.total_error(outputs[..., 0].softmax(1) / (power + problem.pilot_noise))
        doubt = doubt + unit.mH @ (unit * own[..., None])
        floor = 1e-3 * doubt.diagonal(0, 1, 2).real.mean(1)[:, None, None] + _LEAST
        doubt = doubt / floor + torch.eye(doubt.shape[1], device=doubt.device)
        basis = torch.view_as_complex(self.start)
        for _ in range(_SUBSPACE_STEPS):
            basis = orthonormal(doubt @ basis)
        return self._spanning(estimate.expand(basis), problem.hardware, "measure")

    def send(self, problem: PilotsProblem, beams: Tensor, measured: Tensor) -> tuple[Tensor, Tensor]:
        """F and B, with ‖FB‖ = 1."""
        estimate, context, outputs = self._estimate(problem, beams, measured, 0)
        level = torch.log(energy(estimate.mean) + 1e-3)
        log_beta = outputs[..., 2] - 0.3 * level
        beta = log_beta.softmax(1)
        wanted = robust_directions(estimate.mean, estimate.total_error(beta), beta)
        wanted = wanted * beta.detach()[:, None] ** 0.25
        beams = self._spanning(estimate.expand(wanted), problem.hardware, "send")
        basis_change = whitening(beams.mH @ beams)
        columns = estimate.reduce(beams @ basis_change)
        mean, errors = estimate.mean @ columns, estimate.errors(columns)
        log_power = torch.zeros_like(log_beta)
        for network in [*self.powers, None]:
            beta, power = log_beta.softmax(1), log_power.softmax(1)
            directions = robust_directions(mean, (errors * beta[..., None, None]).sum(1), beta)
            if network is not None:
                with torch.no_grad():
                    rows = _rows(level, *expected_gains(mean, errors, directions), power, beta)
                changes = network(torch.cat([context, rows], -1))
                log_power, log_beta = log_power + changes[..., 0], log_beta + changes[..., 1]
        return beams, basis_change @ with_powers(directions, power)

    def _estimate(
        self, problem: PilotsProblem, beams: Tensor, measured: Tensor, left: int
    ) -> tuple[Estimate, Tensor, Tensor]:
        """Also each user's context, and the logs of its weights: for its error, for its estimate, and β."""
        estimate = self.estimator(beams, measured, problem.pilot_noise, beams.shape[-1] // problem.chains)
        context, alone = (3 * self.readout(estimate.state)).split([_CONTEXT, 3], -1)
        power = energy(estimate.mean) + 1e-3
        unit = estimate.mean * power.rsqrt()[..., None]
        overlap = energy(unit @ unit.mH) - energy(unit) ** 2
        columns = [power.log() / 4 - 2, centred(power.log()) / 4, torch.log(overlap + 0.01)]
        rows = torch.stack([*columns, torch.full_like(power, min(left, 3))], -1)
        return estimate, context, alone + self.weights(torch.cat([context, rows], -1))

    def _first_beams(self, hardware: Hardware) -> Tensor:
        phases = math.tau * self.first_turns.flatten()
        rounded = torch.as_tensor(hardware.rounded(phases.detach().cpu().numpy())).to(phases)
        return hardware.beams(rounded + (phases - phases.detach()))

    def _spanning(self, target: Tensor, hardware: Hardware, step: str) -> Tensor:
        """Beams that span the target. The fit has no gradient, so in training the beams follow the target linearly."""
        iterations = (_TRAINING_FIT_ITERATIONS if self.training else _FIT_ITERATIONS)[step]
        fixed = target.detach()
        beams = self.tensor(spanning_beams(fixed.cpu().resolve_conj().numpy(), hardware, iterations))
        if not target.requires_grad:
            return beams
        basis = orthonormal(beams)
        following: Tensor = (target - fixed) @ torch.linalg.pinv(basis.mH @ fixed, rtol=0.05)
        return basis + following


class _Acting(Prober):
    """The network behind the interface of the rules."""

    def __init__(self, network: PilotsNetwork, problem: PilotsProblem) -> None:
        super().__init__(problem)
        self._network = network

    def measure(self, beams: ComplexArray, measured: ComplexArray) -> ComplexArray:
        left = self.problem.slots_left(measured)
        return self._network.measure(self.problem, *self._history(beams, measured), left).cpu().numpy()

    def send(self, beams: ComplexArray, measured: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        sent, baseband = self._network.send(self.problem, *self._history(beams, measured))
        return sent.cpu().numpy(), baseband.cpu().numpy()

    def _history(self, beams: ComplexArray, measured: ComplexArray) -> tuple[Tensor, Tensor]:
        if beams.shape[-1]:
            beams, measured = whitened_history(beams, measured, self.problem.chains)
        return self._network.tensor(beams), self._network.tensor(measured)


def _rows(level: Tensor, own: Tensor, disturbing: Tensor, power: Tensor, beta: Tensor) -> Tensor:
    """(B, K, 7 + K): how each user expects to fare in the downlink and in its dual uplink, and whom it disturbs."""
    shares = torch.stack([power, beta])
    received = torch.stack([disturbing, disturbing.mT]) * shares[:, :, None]
    disturbance = 1 + received.sum(-1)
    columns = [
        level / 4 - 2,
        *torch.log(own * shares / disturbance + 1e-6) / 3 - 1,
        *disturbance.log() / 2,
        *torch.log(shares * level.shape[1] + _LEAST) / 2,
    ]
    return torch.cat([torch.stack(columns, -1), (received[0] / disturbance[0, ..., None]).mT], -1)


def _varied(
    channel: ComplexArray, problem: PilotsProblem, turn: float, rng: np.random.Generator
) -> ComplexArray:
    """More users like these: each is turned and scaled a little, and half have their paths' phases conjugated."""
    users = channel.shape[:2]
    channel = np.where(rng.random((*users, 1)) < 0.5, channel, channel[..., ::-1].conj())
    channel = turned(channel, problem.shape, turn, rng)
    result: ComplexArray = channel * np.exp(rng.normal(0, _GAIN_SPREAD, (*users, 1)))
    return result
