"""A network that treats all users alike, as a torch module and as a policy. Importing this loads torch."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import Tensor, nn

from ..common.errors import InputError
from ..envs.one_cell.guide import COLUMNS
from .learning.acting.network import OUTPUT_SCALE

__all__ = ["EquivariantPolicy", "UserNetwork"]


class _Exchange(nn.Module):
    """Each user hears from the users it is coupled to, and from the mean of all."""

    def __init__(self, width: int, couplings: int) -> None:
        super().__init__()
        self.own = nn.Linear(width, width, bias=False)
        self.common = nn.Linear(width, width)
        if couplings:
            self.message = nn.Linear(width, couplings * width, bias=False)

    def forward(self, state: Tensor, coupling: Tensor | None, averaging: Tensor | None) -> Tensor:
        mean = state.mean(1, keepdim=True) if averaging is None else averaging @ state
        total = self.own(state).add_(self.common(mean))
        if coupling is not None:
            total.baddbmm_(coupling, self.message(state).view(len(state), -1, state.shape[2]))
        return nn.functional.silu(total, inplace=not total.requires_grad).add_(state)


class UserNetwork(nn.Module):
    """A permutation-equivariant network: reordering the users reorders the output, at any number of users.

    It takes `features` numbers of each user, and `couplings` numbers of each pair. Untrained, it outputs zeros.

    For `Guided`, reshape the observations to (B, K, −1). With `couplings=True` there, give `couplings=1`, and leave
    the last K columns out of `features`. On a task of one slot, subtract the users' mean from the output: the reward
    ignores that mean, so it can drift until every action is clipped.
    """

    def __init__(
        self, features: int, outputs: int = 1, width: int = 32, layers: int = 3, couplings: int = 0
    ) -> None:
        super().__init__()
        self.features = features
        self.couplings = couplings
        self.embed = nn.Linear(features, width)
        self.layers = nn.ModuleList(_Exchange(width, couplings) for _ in range(layers))
        self.readout = nn.Linear(width, outputs, bias=False)
        nn.init.zeros_(self.readout.weight)

    def forward(self, rows: Tensor, present: Tensor | None = None) -> Tensor:
        """(B, K, outputs) from (B, K, features + couplings·K), where a row ends in its couplings to each user.

        To batch several K, pad with zeros and give `present`, (B, K, 1), as 1 for a user and 0 for padding.
        """
        if rows.ndim != 3 or rows.shape[2] != self.features + self.couplings * rows.shape[1]:
            wanted = f"(B, K, {self.features} + {self.couplings}·K)"
            raise ValueError(f"expected rows of shape {wanted}, got {tuple(rows.shape)}")
        coupling = rows[..., self.features :].contiguous() if self.couplings else None
        averaging = None
        if present is not None and not present.all():
            averaging = (present / present.sum(1, keepdim=True)).mT
        state = self.embed(rows[..., : self.features].contiguous())
        for layer in self.layers:
            state = layer(state, coupling, averaging)
        output: Tensor = self.readout(state) * OUTPUT_SCALE
        return output if present is None else output * present


class _ActorAndCritic(nn.Module):
    def __init__(self, users: int, **shape: int) -> None:
        super().__init__()
        self.actor = UserNetwork(COLUMNS, **shape)
        self.critic = UserNetwork(COLUMNS, **shape)
        self._users = users

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)

    def forward_actor(self, observations: Tensor) -> Tensor:
        means: Tensor = self.actor(observations.reshape(len(observations), self._users, -1))[..., 0]
        return means

    def forward_critic(self, observations: Tensor) -> Tensor:
        values: Tensor = self.critic(observations.reshape(len(observations), self._users, -1)).mean(1)
        return values


class EquivariantPolicy(ActorCriticPolicy):
    """`UserNetwork` as the policy of SB3's PPO or A2C on `Guided`: `PPO(EquivariantPolicy, env)`.

    `policy_kwargs` may set `width`, `layers` and `log_std_init`. It uses the couplings if `Guided` gives them.
    No weight belongs to one user, so its `state_dict` fits a policy for any other number of users.
    """

    def __init__(self, *args: Any, width: int = 32, layers: int = 3, **kwargs: Any) -> None:
        self._shape = {"width": width, "layers": layers}
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Any) -> None:
        (users,) = self.action_space.shape or (0,)
        sizes = [users * COLUMNS, users * (COLUMNS + users)]
        if self.features_dim not in sizes:
            raise InputError(
                "EquivariantPolicy needs a Guided environment of the paper's system. For any other, "
                'use "MlpPolicy"'
            )
        if self.use_sde:
            raise InputError("EquivariantPolicy doesn't take use_sde")
        networks = _ActorAndCritic(users, couplings=sizes.index(self.features_dim), **self._shape)
        self.mlp_extractor = networks  # type: ignore[assignment]
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.full((1,), float(self.log_std_init)))
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._shape
