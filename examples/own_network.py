"""Trains your own torch module through the gradient of the rates, and scores it: `python examples/own_network.py`."""

import torch

from fairbeam.agents import precoder
from fairbeam.envs import FairBeamVectorEnv
from fairbeam.experiments import compare
from fairbeam.mimo import fair_rate, user_rates

torch.manual_seed(0)
network = torch.nn.Sequential(torch.nn.Linear(2, 32), torch.nn.SiLU(), torch.nn.Linear(32, 2)).double()


@precoder(batched=True)
def learned(channel):
    """Regularised zero-forcing, where the network sets each user's regularisation and power from its SNRs."""
    channel = torch.as_tensor(channel)
    gram = channel @ channel.mH
    snr = gram.diagonal(0, 1, 2).real
    nulling_snr = 1 / torch.linalg.inv(gram + torch.eye(snr.shape[1])).diagonal(0, 1, 2).real
    loading, power = network(torch.stack([snr, nulling_snr], -1).log() / 4 - 1).unbind(-1)
    beams = torch.linalg.solve(gram + torch.diag_embed(10 * loading.exp()), channel).mH
    return beams / beams.norm(dim=1, keepdim=True) * power.softmax(1).sqrt()[:, None]


env = FairBeamVectorEnv(64, "Urban")  # It draws the training users. A study scores the others.
problem = env.problem
optimizer = torch.optim.Adam(network.parameters(), 0.02)
for seed in range(150):
    channel = problem.channel(problem.rows(env.reset(seed=seed)[0]))
    loss = -fair_rate(user_rates(channel, learned(channel)), problem.alpha).mean()
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()

for result in compare(agents=["rzf", "zf", learned], envs=["Urban"], seeds=1, eval_episodes=200, workers=1):
    print(f"score of {result['agent']}: {result['score']:.3f}")
