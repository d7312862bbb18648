"""The command line's flags. Nothing heavy is imported here, so that `--help` is quick."""

import argparse
import difflib
import re
from typing import Any, NoReturn

_MANY: dict[str, Any] = {"nargs": "+", "action": "extend"}


class Parser(argparse.ArgumentParser):
    """Reports a mistake in one line, and leaves out the flags that were not given."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, argument_default=argparse.SUPPRESS, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See `{self.prog} --help`\n")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        parsed, extra = super().parse_known_args(args, namespace)
        if extra:
            nearest = difflib.get_close_matches(extra[0].partition("=")[0], self._option_string_actions, n=1)
            self.error(
                f"unknown argument {extra[0]!r}" + "".join(f". Did you mean {flag}" for flag in nearest)
            )
        return parsed, extra


class _Version(argparse.Action):
    """Looks the version up only when it is asked for."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"fairbeam {version('fairbeam')}")
        parser.exit()


def _add_run_flags(parser: Parser, several: bool) -> None:
    add = parser.add_argument

    add(
        "--agent",
        "--agents",
        "--algo",
        dest="agents",
        metavar="NAME",
        **_MANY,
        help=(
            "agents, as `fairbeam list` names them, or your own as package.module:factory. Add hyperparameters "
            "after commas: gwo,iterations=50,label=long. "
            + (
                "Default: the searches, the pretrained learners, the baselines and the solvers, of which a few "
                "are shown. `all` shows each of those"
                if several
                else "Several agents make it a comparison. Default: gwo"
            )
        ),
    )
    add(
        "--env",
        "--envs",
        dest="envs",
        metavar="TASK",
        **_MANY,
        help="tasks, by name or id, or your own as package.module:Task. Default: Proportional",
    )
    add(
        "--env-kwargs",
        metavar="KEY:VALUE",
        **_MANY,
        help="options of the environment, such as users:8 alpha=2",
    )
    add(
        "--hyperparams",
        metavar="KEY:VALUE",
        **_MANY,
        help="hyperparameters, such as iterations:50. Each goes to every agent that has it",
    )
    add("--budget", metavar="N", help="evaluations for each decision of a search, in place of its iterations")
    add("--seed", metavar="N", help="seeds the channels and the agent; the first of --seeds. Default: 0")
    add("--seeds", metavar="N", help="how many seeds a comparison runs. Default: 5")
    add(
        "--sweep",
        metavar="KEY:VALUES",
        **_MANY,
        help="compare at each value of an option or a hyperparameter, such as power_dbm:0..40:5 or "
        "antennas:8x8,16x16. Several keys make a grid",
    )
    add(
        "--alphas",
        metavar="ALPHA",
        **_MANY,
        help="compare at each of these values of alpha, such as 0 1 2 5 inf",
    )
    add(
        "--eval-episodes",
        metavar="N",
        help="episodes to score. Default: the task's, which is mostly 1000, or each channel of a file once",
    )
    add(
        "-n",
        "--n-timesteps",
        metavar="N",
        help="a learner's training steps; 0 only evaluates. Default: tuned",
    )
    add("--pretrained", action="store_true", help="use the learners' shipped policies")
    add("--load", metavar="RUN", help="go on from the agent in a run folder, into a new folder")
    add("--device", help="torch's device for a learner: cpu, cuda or auto. Default: cpu")
    add("--channels", metavar="FILE", help="your own channels: .npy, .npz, .mat, HDF5, CSV or text")
    add(
        "--channel-key",
        metavar="NAME",
        help="the array to read, such as H, data.H, H{2}, run/H, H_r,H_i for two parts, or a table's columns",
    )
    add(
        "--channel-axes",
        metavar="AXES",
        help="the file's axes, such as antenna,user,realization, or deepmimo, sionna, sionna-cir or "
        "quadriga. Default: realization,user,antenna",
    )
    if not several:
        add(
            "--export", metavar="FILE", help="write F, B, p, beta and rates of each episode to a .npz or .mat"
        )
    add(
        "--config",
        metavar="FILE",
        help="a YAML, JSON or TOML file of these settings, or a run folder. Flags override it",
    )
    add(
        "--log-folder",
        metavar="DIR",
        help="where results go. Default: runs, or runs/compare for a comparison",
    )
    _add_engine_flags(parser)
    add("--json", action="store_true", help="print one JSON object and nothing else")


def _add_tuning_flags(parser: Parser) -> None:
    add = parser.add_argument

    add(
        "--agent",
        "--algo",
        dest="agents",
        metavar="NAME",
        help="the agent, as `fairbeam list` names it, or your own as package.module:factory. Default: gwo",
    )
    add("--env", dest="envs", metavar="TASK", help="the task, by name or id. Default: Proportional")
    add("--trials", metavar="N", help="how many settings to try. The first is the default one. Default: 40")
    add("--space", metavar="FILE", help="what to try, as YAML, JSON or TOML. Default: a built-in agent's own")
    add(
        "--budget",
        metavar="N",
        help="evaluations for each decision of a search, in every trial. Default: what the default agent spends",
    )
    add(
        "--trial-episodes",
        metavar="N",
        help="validation episodes for each trial. Default: 200, or 20 if they have several steps or cells",
    )
    add("--round-size", metavar="N", help="trials that are drawn together, and can run at once. Default: 4")
    add("--eval-episodes", metavar="N", help="fresh episodes for the final scores. Default: as for train")
    add("--env-kwargs", metavar="KEY:VALUE", **_MANY, help="options of the environment, such as users:8")
    add("--hyperparams", metavar="KEY:VALUE", **_MANY, help="hyperparameters to hold fixed")
    add("--seed", metavar="N", help="seeds the channels, the agent and the choice of trials. Default: 0")
    add("-n", "--n-timesteps", metavar="N", help="a learner's training steps in each trial. Default: tuned")
    add("--pretrained", action="store_true", help="start each trial from the shipped policy")
    add("--load", metavar="RUN", help="start each trial from the agent in a run folder")
    add("--device", help="torch's device for a learner: cpu, cuda or auto. Default: cpu")
    add("--channels", metavar="FILE", help="your own channels, as for train")
    add("--channel-key", metavar="NAME", help="the array to read")
    add("--channel-axes", metavar="AXES", help="the file's axes")
    add("--config", metavar="FILE", help="a file of the settings that train takes too. Flags override it")
    add("--log-folder", metavar="DIR", help="where results go. Default: runs/tune/TASK/AGENT")
    _add_engine_flags(parser)
    add("--json", action="store_true", help="print one JSON object and nothing else")


def _add_engine_flags(parser: Parser) -> None:
    parser.add_argument(
        "--workers", metavar="N", help="local processes. Results don't depend on it. Default: 1"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run the jobs on this Dask scheduler")


def _add_drawing_flags(parser: Parser) -> None:
    add = parser.add_argument
    # Before Python 3.14, argparse takes a position such as -40,20,10 for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")

    add(
        "model",
        metavar="MODEL",
        help="umi, uma or rma of 3GPP TR 38.901, or a scene to ray-trace: munich, etoile, florence, "
        "san_francisco, simple_street_canyon, or your own .xml file",
    )
    add("--out", metavar="FILE", required=True, help="the .npz or .h5 file to write")
    add("--users", metavar="N", help="outdoor users. Default: 1000")
    add("--masts", metavar="N", help="base stations: a polygon up to 6, then a hexagonal grid. Default: 1")
    add(
        "--mast-positions",
        metavar="X,Y,Z",
        **_MANY,
        help="place each base station yourself, in metres. A fourth number is its bearing, in degrees from x towards y",
    )
    add(
        "--spacing-m",
        metavar="M",
        help="between base stations. Default: 200, or 500 for uma and 1732 for rma",
    )
    add("--radius-m", metavar="M", help="of the users' area. Default: from the spacing or the base stations")
    add("--carrier-ghz", metavar="GHZ", help="Default: 28, or 3.5 for uma and rma")
    add("--antennas", metavar="H,V", help="each base station's array: horizontal, vertical. Default: 16,16")
    add("--seed", metavar="N", help="seeds the positions and the channels. Default: 0")
    add("--half", action="store_true", help="store 16-bit numbers, which halves the file")
    add("--workers", metavar="N", help="local processes. Results don't depend on it. Default: 1")


def make_parser() -> Parser:
    """The parser of `fairbeam`."""
    parser = Parser(prog="fairbeam", description="A benchmark for alpha-fair hybrid precoding.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, parser_class=Parser)

    def command(name: str, summary: str) -> Parser:
        return commands.add_parser(name, help=summary, description=summary)

    _add_run_flags(command("train", "Train an agent if it learns, and score it on a task."), several=False)
    _add_run_flags(
        command("compare", "Compare agents over tasks and seeds. Run it again to resume."), several=True
    )
    _add_tuning_flags(command("tune", "Find an agent's best hyperparameters. Run it again to resume."))
    paper = command("paper", "Reproduce the paper's figures. Run it again to resume.")
    add = paper.add_argument

    add("--figure", dest="figures", metavar="N", **_MANY, help="which figures, from 2 to 7. Default: all")
    add("--realizations", metavar="N", help="channels for each point. Default: 200. The paper uses 5000")
    add(
        "--with",
        dest="agents",
        metavar="NAME",
        **_MANY,
        help="more agents to draw, such as uniform ppo-general",
    )
    add("--env-kwargs", metavar="KEY:VALUE", **_MANY, help="change the system, such as paths:10")
    add("--seed", metavar="N", help="seeds the channels and the agents. Default: 0")
    add("--out", metavar="DIR", help="where the figures go. Default: runs/paper")
    _add_engine_flags(paper)
    _add_drawing_flags(command("channels", "Draw standard channels with Sionna, into a file for --channels."))
    command("list", "List the agents and the tasks, or show the details of one.").add_argument(
        "name", metavar="NAME", nargs="?", help="an agent, a task, or the word options"
    )
    return parser
