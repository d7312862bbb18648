"""Precoders and beamformers, as a user would write them."""

import numpy as np

from fairbeam.agents import beamformer, precoder, prober


@precoder
def zero_forcing(channel):
    return np.linalg.pinv(channel)


@precoder(batched=True)
def regularised(channel, problem, loading=1.0):
    gram = channel @ channel.conj().mT + loading * problem.users * np.eye(problem.users)
    return np.linalg.solve(gram, channel).conj().mT


@beamformer
def phases(channel, problem):
    return np.exp(-1j * np.angle(channel[np.arange(problem.chains) % len(channel)].T))


@precoder
def both(channel, problem):
    beams = phases(channel, problem) * np.arange(1, problem.chains + 1)
    return beams, np.linalg.pinv(channel @ beams)


@prober
def scan(beams, measured, problem):
    if problem.slots_left(measured):
        return np.fft.fft(np.eye(problem.antennas), norm="ortho")[:, beams.shape[1] :][:, : problem.chains]
    best = np.argsort(-np.linalg.norm(measured, axis=0))[: problem.chains]
    return beams[:, best], np.linalg.pinv(measured[:, best])
