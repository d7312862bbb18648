"""Every way to give an agent is resolved here, once, into one record. Nothing else asks how it was given."""

import dataclasses
import functools
import inspect
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..common.digests import digest
from ..common.errors import InputError
from ..common.files import import_user_module
from ..common.keywords import accepted, is_recordable, keyword_defaults, like_default
from ..common.options import checked, choose
from ..envs import TASKS, BaseProblem, Config, FairBeamEnv
from .base import Agent, AnyEnv, Env, Traits, base_env
from .outside.agent import ModelAgent, adapted, without_replay_buffer
from .training import training_channels

Factory = Callable[..., object]
AgentLike = str | Agent | Factory
Hyperparams = dict[str, Any]

AGENTS: dict[str, type[Agent]] = {}
"""builtin.py has the entries. They stand apart because a beamformer resolves its baseband agent here."""
_BOOKKEEPING = ("evaluations", "local", "traits", "_checked", "_warned", "_caller")
"""The attributes that an agent gains or changes just by being scored."""


@dataclass(frozen=True, kw_only=True)
class AgentSpec:
    """How to make an agent, what it needs, why it would skip a task, and the digest of its code."""

    given: AgentLike
    name: str
    """What a configuration calls it: its name in `AGENTS`, or "package.module:name"."""
    label: str
    """What tables call it, unless the user says otherwise."""
    kind: type[Agent]
    """The class that answers for it. For a factory, that is the adapter of other libraries' models."""
    traits: Traits
    maker: Factory
    """Is called with the environment, the hyperparameters, and the seed if it takes one."""
    is_class: bool = False
    bound: Hyperparams = field(default_factory=dict)
    """The hyperparameters that a `functools.partial` gave it."""
    ready: Agent | None = None
    """The agent itself, if it was given as one. It is scored as it is, and never trained."""

    @functools.cached_property
    def digest(self) -> str:
        """Of its code, and of all that the code holds. Its hyperparameters are no part of it."""
        module = self.given.partition(":")[0] if isinstance(self.given, str) else self.name.partition(":")[0]
        return digest(
            _what_decides(self.ready) if self.ready else self.maker, module if ":" in self.name else ""
        )

    @functools.cached_property
    def keywords(self) -> Hyperparams:
        """Its hyperparameters, each with its default, or None if that is not known."""
        if self.ready:
            return {}
        fields = {each.name: each.default for each in dataclasses.fields(self.kind.Settings)}
        taken = accepted(self.maker, *fields)  # A subclass's `__init__` may fix the others.
        defaults = {name: None if fields[name] is dataclasses.MISSING else fields[name] for name in taken}
        defaults |= keyword_defaults(self.maker)
        return {name: each for name, each in defaults.items() if name != "seed"} | self.bound

    @functools.cached_property
    def declared(self) -> set[str]:
        """The hyperparameters whose `Settings` give them a type."""
        return {name for name, hint in typing.get_type_hints(self.kind.Settings).items() if hint is not Any}

    @property
    def takes_any_keyword(self) -> bool:
        """Whether its own code has `**keywords`, which only a call can check."""
        own_code = self.kind is ModelAgent or self.kind.__init__ is not Agent.__init__
        return self.traits.seeded and own_code and bool(accepted(self.maker, "any"))

    def find_keyword(self, key: str) -> str | None:
        """The hyperparameter that a key spells, in any letter case."""
        spellings = {name.lower(): name for name in self.keywords}
        return key if key in self.keywords else spellings.get(key.strip().lower().replace("-", "_"))

    def keyword(self, key: str) -> str:
        """The same, or an error that suggests a near one."""
        found = self.find_keyword(key)
        return found or (key if self.takes_any_keyword else choose(key, self.keywords, "hyperparameter"))

    def typed(self, hyperparams: Mapping[str, object]) -> Hyperparams:
        """Hyperparameters under its own names, and in their declared types or else those of their defaults."""
        result: Hyperparams = {}
        for key, value in hyperparams.items():
            name = self.keyword(key)
            if name in result:
                raise InputError(f"hyperparameter {name!r} is given twice")
            if name in self.bound and value is self.bound[name] and name not in self.declared:
                result[name] = value  # The user gave it in Python, so text is meant as text.
            elif name in self.declared:
                result |= checked(self.kind.Settings, {name: value}, "hyperparameter")
            else:
                result[name] = like_default(name, value, self.keywords.get(name))
        return result

    def inner(self, hyperparams: Mapping[str, object]) -> list["AgentSpec"]:
        """The agents that it calls on."""
        return (
            [] if self.ready else list(map(resolve, self.kind.inner_agents(self.bound | dict(hyperparams))))
        )

    def traits_with(self, hyperparams: Mapping[str, object]) -> Traits:
        """Its traits, as those of the agents that it calls on limit them."""
        everyone = [self.traits, *(each.traits for each in self.inner(hyperparams))]
        return dataclasses.replace(
            self.traits,
            seeded=any(each.seeded for each in everyone),
            stateless=all(each.stateless for each in everyone),
        )

    def can_learn(self, hyperparams: Mapping[str, object]) -> bool:
        """Whether a study may have something to train. A factory's model shows that only when it is made."""
        if inner := self.inner(hyperparams):
            return any(each.can_learn({}) for each in inner)
        return not self.ready and self.kind.learn is not Agent.learn

    def seems_untrained(self, agent: Agent) -> bool:
        """Whether an agent that it made counts no steps yet. One with no count is, if it was only constructed."""
        steps = trained_steps(agent)
        if steps is None:
            return self.is_class and agent._learning_model() is not None
        return steps == 0

    def task_options(self, task: str, config: Config) -> dict[str, Any]:
        """The options that a study changes, so that the action is what the agent gives."""
        wanted = self.kind.task_options(config)
        if self.ready and config.cells is None:
            wanted |= {"baseband": getattr(self.ready.problem, "baseband", config.baseband)}
        changes = {key: value for key, value in wanted.items() if getattr(config, key) != value}
        try:
            TASKS[task].kind.variant(config.options() | changes)
        except InputError:  # The agent meets the task as it is, and says if it doesn't apply.
            return {}
        return changes if config.allows(changes) else {}

    def problem_on(self, env: Env) -> BaseProblem:
        """The problem that a study of this environment sets it."""
        task = env.problem.task
        changes = self.task_options(task, env.config)
        return FairBeamEnv(task, **env.config.options() | changes).problem if changes else env.problem

    def skip_reason(self, problem: BaseProblem) -> str | None:
        """Why it doesn't apply to a problem, or None if it does."""
        return None if self.ready else self.kind.skip_reason(problem)

    def arguments(self, seed: int, hyperparams: Mapping[str, object]) -> Hyperparams:
        """The keywords of its maker, checked against the signature."""
        arguments = dict.fromkeys(accepted(self.maker, "seed"), seed) | self.bound | self.typed(hyperparams)
        try:
            inspect.signature(self.maker).bind(None, **arguments)
        except TypeError as error:
            raise InputError(f"{self.name} must take (env, seed=..., **hyperparams): {error}") from None
        return arguments

    def make(self, env: AnyEnv, seed: int, hyperparams: Mapping[str, object]) -> Agent:
        """A new agent. This is the only call of a user's factory."""
        plain = base_env(env)
        if reason := self.skip_reason(plain.problem):
            raise refusal(self.label, reason, plain.problem.task, agents_for(plain.problem))
        made = self._called(env if self.traits.seeded else plain, self.arguments(seed, hyperparams))
        given = self.bound | self.typed(hyperparams)
        if type(made) is self.kind and not self.ready:
            made.name, made.given_hyperparams = self.name, given
        return adapted(made, self.name, plain.problem, seed, given)

    def _called(self, env: AnyEnv, arguments: Hyperparams) -> object:
        try:
            return self.maker(env, **arguments)
        except (AttributeError, TypeError) as error:
            first = next(iter(inspect.signature(self.maker).parameters))
            if "env" in first or type(env).__name__ not in str(error):
                raise
            raise InputError(
                f"{self.name} was given an environment as {first}, and failed: {error}. If it takes a channel, "
                "put @precoder or @beamformer above it"
            ) from None


def resolve(given: object) -> AgentSpec:
    """The record of a name, "module:name", a class, a decorated function, a factory, a `partial`, or an agent."""
    if isinstance(given, AgentSpec):
        return given
    if isinstance(given, str) and ":" not in given:
        name = choose(given, AGENTS, "agent")
        return dataclasses.replace(_of_callable(AGENTS[name]), given=name, name=name, label=name)
    if isinstance(given, str):
        spec = resolve(_imported(given))
        return dataclasses.replace(
            spec, given=given, name=given if ":" in spec.name else spec.name, label=given
        )
    if isinstance(given, Agent):
        return _of_agent(without_replay_buffer(given))
    if hasattr(given, "predict") and not isinstance(given, type):
        raise InputError(
            f"an agent is a name, a class or a function, not a {type(given).__name__} that is made already. "
            "To score this one, give as_agent(model, env), with the environment that it trained on"
        )
    if not callable(given):
        raise InputError(f"an agent is a name, a class or a function, not {given!r}")
    return _of_callable(given)


def _imported(name: str) -> object:
    module, _, attribute = name.partition(":")
    try:
        found = getattr(import_user_module(module), attribute)
    except (ImportError, AttributeError, ValueError, TypeError, SyntaxError) as error:
        raise InputError(f"can't import the agent {name!r} as package.module:factory: {error}") from None
    if not callable(found) and not isinstance(found, Agent):
        raise InputError(f"{name!r} is not a function or a class")
    return found


def _of_agent(agent: Agent) -> AgentSpec:
    return AgentSpec(
        given=agent,
        name=f"fairbeam.agents.outside:{agent.name.rpartition(':')[2]}",  # As released configurations have it
        label=agent.name.rpartition(":")[2],
        kind=type(agent),
        traits=dataclasses.replace(agent.traits, learns=False, seeded=False, usual=False),
        maker=lambda env: agent,
        ready=agent,
    )


def _of_callable(given: Factory) -> AgentSpec:
    core: Any = given
    arguments: tuple[object, ...] = ()
    keywords: Hyperparams = {}
    while isinstance(core, functools.partial):
        core, arguments, keywords = core.func, core.args + arguments, core.keywords | keywords
    core = getattr(core, "agent_class", core)
    kind = core if isinstance(core, type) and issubclass(core, Agent) else ModelAgent
    bound = {key: value for key, value in keywords.items() if key != "seed" and _is_setting(value)}
    held = {key: value for key, value in keywords.items() if key not in bound}
    named = core if hasattr(core, "__name__") else type(core)
    registered = (name for name, each in AGENTS.items() if each is core)
    return AgentSpec(
        given=given,
        name=next(registered, f"{named.__module__}:{named.__name__}"),
        label=named.__name__.strip("<>"),
        kind=kind,
        traits=kind.traits,
        maker=functools.partial(core, *arguments, **held) if arguments or held else core,
        is_class=isinstance(core, type),
        bound=bound,
    )


def _what_decides(agent: Agent) -> object:
    """Of an agent that is made already. What it has spent so far decides nothing."""
    if agent.traits.stateless:
        return (
            type(agent),
            agent.seed,
            agent.hyperparams,
            agent.arrays(),
            training_channels(agent.description()),
        )
    state = {name: value for name, value in vars(agent).items() if name not in _BOOKKEEPING}
    return type(agent), agent.local, state


def _is_setting(value: object) -> bool:
    """Whether a configuration can record it and give it back. An array or a network stays with the code."""
    items = value if isinstance(value, tuple | list) else [value]
    return all(isinstance(item, int | float | str | None) and is_recordable(item) for item in items)


def trained_steps(agent: Agent) -> int | None:
    """Those that the agent's learning model counts. None if it has no such model, or no count."""
    model = agent._learning_model()
    return getattr(model, "num_timesteps", getattr(getattr(model, "training", None), "steps", None))


def agents_for(problem: BaseProblem) -> list[str]:
    """The agents that apply to a problem."""
    return [name for name, kind in AGENTS.items() if kind.skip_reason(problem) is None]


def agents_in_study(env: Env) -> list[str]:
    """The agents that a study of this environment can have, each in its own form."""
    return [spec.name for spec in map(resolve, AGENTS) if spec.skip_reason(spec.problem_on(env)) is None]


def refusal(name: str, reason: str, task: str, others: list[str]) -> InputError:
    """The error for an agent that doesn't apply."""
    return InputError(f"{name} doesn't apply to {task}: {reason}. These do: {', '.join(others)}")
