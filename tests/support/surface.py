"""Lists what programs may rely on. At a release, `python tests/support/surface.py` prints the list to pin."""

import dataclasses
import importlib
import inspect

import gymnasium as gym

MODULES = [
    "mimo",
    "metaheuristics",
    "envs",
    "agents",
    "agents.networks",
    "agents.vec_env",
    "experiments",
    "cli",
]


def signature(name, function):
    """The order of positional parameters counts, and only the names of the others."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        yield (
            f"{name}({place}: {each.name})"
            if each.kind == each.POSITIONAL_OR_KEYWORD
            else f"{name}({each.name})"
        )


def surface(parser):
    from fairbeam.agents import AGENTS

    for module in (importlib.import_module(f"fairbeam.{name}") for name in MODULES):
        for name in module.__all__:
            thing, full = getattr(module, name), f"{module.__name__}.{name}"
            yield full
            if callable(thing) and not (isinstance(thing, type) and issubclass(thing, Exception)):
                yield from signature(full, thing.__init__ if isinstance(thing, type) else thing)
            for base in getattr(thing, "__mro__", ()):
                if base.__module__.startswith("fairbeam"):
                    yield from (f"{full}.{member}" for member in vars(base) if not member.startswith("_"))
    yield from (f"id {name}" for name in gym.registry if name.startswith("fairbeam/"))
    for name, kind in AGENTS.items():
        yield f"agent {name}"
        yield from (f"agent {name} {field.name}" for field in dataclasses.fields(kind.Settings))
    for command, own in parser._subparsers._group_actions[0].choices.items():
        yield from (f"fairbeam {command} {flag}" for flag in own._option_string_actions)


if __name__ == "__main__":
    from fairbeam.cli.flags import make_parser

    print(*sorted(set(surface(make_parser()))), sep="\n")
