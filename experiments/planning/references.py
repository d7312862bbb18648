"""A task's reference: that it is fit to score against, and whether a job's own agent is that one."""

import dataclasses
import warnings

from ...agents import Agent
from ...agents.spec import trained_steps
from ...common.errors import InputError
from ...common.keywords import recordable
from .job import Job


def check_reference(job: Job) -> None:
    """Before any work. One that may train when it is made is checked when its turn comes."""
    reference = job.baseline(job.reference)
    if not reference.traits.seeded:
        make_reference(reference)


def make_reference(reference: Job) -> Agent:
    """Its agent. A study never trains a reference, so a learner must come trained."""
    try:
        agent = reference.make_agent()
    except InputError as error:
        raise type(error)(f"the reference of {reference.task}: {error}") from None
    cause = f"the reference of {reference.task}, {reference.label}, is a learner that"
    cure = "Give the task a trained one, as in reference=load_agent(folder, env)"
    if trained_steps(agent) == 0:
        raise InputError(f"{cause} has not trained. {cure}")
    if reference.spec.seems_untrained(agent):
        warnings.warn(f"{cause} may not have trained. {cure}", stacklevel=1)
    return agent


def is_same_agent(job: Job, baseline: Job, agent: Agent) -> bool:
    """Whether a job has the code, the settings and the weights of a baseline, whose agent is given."""
    own = {} if baseline.traits.seeded or baseline.spec.ready else recordable(agent.hyperparams)
    spelt_out = dataclasses.replace(baseline, hyperparams=baseline.hyperparams | own)
    return job.fingerprint() == spelt_out.fingerprint()
