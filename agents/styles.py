"""The colour, marker and dash of each agent in pictures, so that they read in grey too."""

from typing import Any

FEATURED = (
    *("gwo", "ppo", "backprop", "wmmse", "zf", "uniform"),
    *("joint", "altmin", "omp"),
    *("adaptive", "lmmse", "sweep"),
    *("leakage", "quota", "backprop-local"),
)
"""Those that a comparison which names no agents shows, where they apply. It scores the other usual ones too."""

_DASH_DOT_DOT = (0, (5, 1, 1, 1, 1, 1))
STYLES: dict[str, tuple[str, str, Any]] = {
    "pso": ("#0072B2", "o", "-"),
    "gwo": ("#D55E00", "s", "-"),
    "aco": ("#009E73", "^", "--"),
    "cs": ("#CC79A7", "v", "-."),
    "fa": ("#E69F00", "D", ":"),
    "ppo": ("#882255", "*", "-"),
    "sac": ("#332288", "P", "--"),
    "ppo-general": ("#AA4499", "X", "-."),
    "backprop": ("#EE3377", "o", "--"),
    "backprop-local": ("#EE3377", "v", "-"),
    "ppo-stock": ("#CC6677", "1", "-"),
    "sac-stock": ("#6699CC", "2", "--"),
    "td3": ("#997700", "3", "-."),
    "a2c": ("#225555", "4", ":"),
    "guess": ("#888888", ".", "-"),
    "random": ("#999999", "x", ":"),
    "uniform": ("#666666", "+", "--"),
    "rzf": ("#117733", "<", "-."),
    "pso-pa": ("#56B4E9", ">", "--"),
    "wmmse": ("#999933", "p", _DASH_DOT_DOT),
    "duality": ("#000000", "d", ":"),
    "robust": ("#44AA99", "h", "-"),
    "scheduler": ("#661100", "H", "--"),
    "zf": ("#004488", "X", "--"),
    "mrt": ("#DDAA33", "8", "-."),
    "phased": ("#56B4E9", "<", "-."),
    "omp": ("#999933", ">", "--"),
    "altmin": ("#44AA99", "p", "-"),
    "mo-altmin": ("#6699CC", "H", _DASH_DOT_DOT),
    "joint": ("#661100", "*", "-"),
    "digital": ("#000000", "s", ":"),
    "sweep": ("#DDAA33", "s", "-."),
    "lmmse": ("#117733", "^", "--"),
    "adaptive": ("#0072B2", "D", "-"),
    "FDP": ("#444444", "h", "-"),
    "EBF-HP": ("#661100", "1", ":"),
    "NOAS-HP": ("#44AA99", "2", _DASH_DOT_DOT),
    "selfish": ("#117733", "8", "-."),
    "leakage": ("#56B4E9", "H", "-"),
    "quota": ("#004488", "D", "-."),
    "central": ("#000000", "h", ":"),
}
