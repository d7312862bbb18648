"""Ctrl-C at the worst moments. Each test sends the real signal from the place where it is to land."""

import os
import signal
import sys
from pathlib import Path

import pytest
import torch
from own_agents import Constant
from processes import wait_for

from fairbeam.experiments import compare, train, tune

TINY = {"env": "Fair", "env_kwargs": {"users": 3}, "eval_episodes": 4}


@pytest.fixture(autouse=True)
def terminal(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def press():
    signal.raise_signal(signal.SIGINT)


def disguised():
    """As Numba does."""
    try:
        press()
    except KeyboardInterrupt as stop:
        raise SystemError("returned a result with an exception set") from stop


def disguised_without_a_trace():
    """As an extension module does while it is imported."""
    try:
        press()
    except KeyboardInterrupt:
        error = OSError("initialization failed")
    raise error


def dropped():
    """As in a progress bar's `__del__`. The work goes on until something else stops it."""
    type("Bar", (), {"__del__": lambda _: press()})()
    wait_for(lambda: False)


def without_gradients():
    """Between the start of a `with` and its block."""
    torch.no_grad().__enter__()
    press()


MOMENTS = {each.__name__: each for each in (disguised, disguised_without_a_trace, dropped, without_gradients)}


def interrupted(env, moment="", level=1.0):
    agent = Constant(env, level=level)
    if moment:
        agent.predict = lambda *_, **__: MOMENTS[moment]()
    return agent


@pytest.mark.parametrize("moment", MOMENTS)
def test_the_command_ends_with_one_line(cli, moment):
    cli("train", "--agent", f"{__name__}:interrupted,moment={moment}", "--eval-episodes", 4, status=130)
    assert cli.err.endswith("\nStopped.\n")
    assert "Error" not in cli.err


@pytest.mark.parametrize("moment", MOMENTS)
def test_python_gets_the_interrupt_and_keeps_its_gradients(moment):
    with pytest.raises(KeyboardInterrupt):
        train(interrupted, hyperparams={"moment": moment}, **TINY)
    assert torch.is_grad_enabled()


def test_a_learner_leaves_no_inference_mode_behind(monkeypatch):
    mode = torch.inference_mode()
    monkeypatch.setattr(torch.optim.Adam, "step", lambda *_: (mode.__enter__(), press()))
    with pytest.raises(KeyboardInterrupt, match="Go on with"):
        train("ppo,n_envs=32,batch_size=32,validation_episodes=8", n_timesteps=64, **TINY)
    assert (torch.ones(1, requires_grad=True) * 2).requires_grad


def test_an_interrupted_trial_or_job_is_not_taken_for_a_failed_one():
    with pytest.raises(KeyboardInterrupt, match="same command again"):
        tune(interrupted, space={"moment": ["disguised"]}, trials=2, trial_episodes=4, **TINY)
    assert [path.parent.name for path in Path("runs").rglob("trial[0-9]*/trial.json")] == ["trial000"]

    unsendable = (each for each in ["disguised"])  # So the jobs run in this process.
    with pytest.raises(KeyboardInterrupt, match="same command again"):
        compare(lambda env: unsendable and interrupted(env, "disguised"), seeds=2, **TINY)
    assert len(list(Path("runs/compare").rglob("config.json"))) == 1


SLOW_START = """
import os, pathlib, signal, sys
if "--multiprocessing-fork" in sys.argv:
    os.kill(os.getpid(), signal.SIGINT)
    pathlib.Path("survived").touch()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_worker_that_is_still_starting_leaves_ctrl_c_to_its_parent(tmp_path, monkeypatch, capfd, no_charts):
    Path("sitecustomize.py").write_text(SLOW_START)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    assert len(compare("uniform", seeds=1, **TINY)) == 1
    assert Path("survived").exists()
    assert capfd.readouterr().err == ""
