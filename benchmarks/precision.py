"""Single precision beside double, on the paper's channels: `python benchmarks/precision.py [SECTION...]`."""

import functools

import numpy as np
import torch
from timing import NOTES, report, run, seconds

from fairbeam.envs import FairBeamVectorEnv
from fairbeam.mimo import baseband_precoder, fair_rate, user_rates


def draw(count: int, **options: float) -> tuple[torch.Tensor, torch.Tensor]:
    """Channels of `Fair` and actions, in single precision."""
    env = FairBeamVectorEnv(count, "Fair", **options)
    channel = env.problem.channel(env.problem.rows(env.reset(seed=0)[0]))
    action = np.random.default_rng(0).uniform(0.2, 0.9, (count, 2 * env.problem.users))
    return torch.tensor(channel, dtype=torch.complex64), torch.tensor(action, dtype=torch.float32)


def rates_and_gradient(channel: torch.Tensor, action: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """The rates, and the gradient of the fair rate in the action."""
    action = action.detach().requires_grad_()
    rates = user_rates(channel, baseband_precoder(channel, action))
    return rates.detach(), torch.autograd.grad(fair_rate(rates, 5).sum(), action)[0]


def errors() -> None:
    """On 1,000 channels, how far a channel's worst rate and its gradient are from those of double precision."""
    for users in (12, 20):
        for power_dbm in (20, 40):
            channel, action = draw(1000, users=users, power_dbm=power_dbm)
            rates, gradient = rates_and_gradient(channel, action)
            exact_rates, exact = rates_and_gradient(channel.cdouble(), action.double())
            error = (rates - exact_rates).abs().amax(-1)
            turn = (gradient - exact).norm(dim=-1) / exact.norm(dim=-1)
            NOTES.append(
                f"K = {users} at {power_dbm} dBm: {(error > 0.1).float().mean():.1%} of channels have a rate that is "
                f"off by over 0.1 bps/Hz, at worst by {error.max():.2g}. {(turn > 0.01).float().mean():.1%} of "
                f"gradients are off by over 1%, at worst by {turn.max():.2%}."
            )


def time() -> None:
    """Rates and their gradient, for 256 channels."""
    channel, action = draw(256)
    single = functools.partial(rates_and_gradient, channel, action)
    double = functools.partial(rates_and_gradient, channel.cdouble(), action.double())
    report("Rates and gradients of complex64", "complex128", *seconds(single, double))


if __name__ == "__main__":
    torch.set_num_threads(1)
    run(errors, time)
