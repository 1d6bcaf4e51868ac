"""Each compiled formula as it would be written in numpy. Tests hold the kernels to these."""

import math

import numpy as np

from nullwing.solver.bounds.guarantee import SIGMAS
from nullwing.solver.learning.surprise import ADAPTING, RESTORING, SCALES
from nullwing.solver.tracking.audience import SHARPNESS


def expected_rates(audience, candidates, rescale=True):
    """(C, 1 + M) in nats. Scatter is noise at Bob, and signal at an Eve."""
    noise, scatter, masked = audience.hearing.T
    received, sent = np.abs(candidates @ audience.steering.T) ** 2, np.abs(candidates) ** 2
    signal_power, noise_power = (
        sent[:, 0].sum(axis=1)[:, None],
        sent[:, 1:].sum(axis=(1, 2))[:, None],
    )
    is_bob = np.arange(len(noise)) == 0
    masking = masked * received[:, 1:].sum(axis=1) + is_bob * scatter * noise_power
    masking += noise * (signal_power + noise_power if rescale else 1)
    return np.log1p((received[:, 0] + ~is_bob * scatter * signal_power) / masking)


def softened_rates(rates):
    return rates[:, 0] - np.logaddexp.reduce(SHARPNESS * rates[:, 1:], axis=1) / SHARPNESS


def rounded(commands, full, gain_step_db, phase_bits):
    gains_db, turns = 20 * np.log10(np.abs(commands) / full), np.angle(commands) / math.tau
    gains_db = np.rint(gains_db / gain_step_db) * gain_step_db if gain_step_db else gains_db
    turns = np.rint(turns * 2**phase_bits) / 2**phase_bits if phase_bits else turns
    return full * 10 ** (gains_db / 20) * np.exp(1j * math.tau * turns)


def response(directions, antennas_m, wavelength_m):
    return np.exp(1j * math.tau / wavelength_m * directions[:, :2] @ antennas_m.T)


def variation(directions, turns, antennas_m, weights, wavelength_m):
    """The amplitude, its steepest slope, and its most change: each (M, S)."""
    fields, sizes = response(directions, antennas_m, wavelength_m), np.abs(weights)
    centroids_m = sizes @ antennas_m / sizes.sum(axis=1, keepdims=True)
    levers = math.tau / wavelength_m * (antennas_m - centroids_m[:, None])
    by_direction = np.einsum("mn,sn,snk->msk", fields, 1j * weights, levers)
    slope = np.linalg.norm(np.stack([by_direction.real, by_direction.imag], 2), 2, axis=(2, 3))
    curvature = np.sum(sizes * np.sum(levers**2, axis=2), axis=1)
    change = slope * turns[:, None] + curvature * turns[:, None] ** 2 / 2
    return np.abs(fields @ weights.T), slope, change


def sources_of(antennas_m, ring_m):
    return np.concatenate([antennas_m, (antennas_m[:, None] + ring_m).reshape(-1, 2)])


def fields(directions, antennas_m, known, wavelength_m):
    """As learnt, with Bob's first."""
    sources_m = sources_of(antennas_m, known.ring_m)
    found = response(directions, sources_m, wavelength_m) @ known.excitation
    found[0] *= known.bob.factors
    return found


def guarantee(seen, radii_m, rows, antennas_m, weights, known, wavelength_m):
    """For one beam: Bob's least rate and any Eve's most, at each of the `SIGMAS`."""
    sources_m, turns = sources_of(antennas_m, known.ring_m), np.arcsin(radii_m / seen.distances_m)
    excited = weights @ known.excitation.T
    amplitude, _, change = variation(seen.directions, turns, sources_m, excited, wavelength_m)
    terms = fields(seen.directions, antennas_m, known, wavelength_m)[:, None] * weights
    variance = np.einsum("msn,mnk,msk->ms", terms, known.covariance[rows], terms.conj()).real
    singly_w = np.sum(np.abs(terms[0]) ** 2, axis=1)
    variance[0] += known.bob.forgotten(seen.directions[0]) * singly_w
    amplitude[0] = np.abs(terms[0].sum(axis=1))
    noise_w = (
        known.noise_scale[rows]
        * seen.sites[:, 3]
        * (seen.distances_m - radii_m) ** seen.sites[:, 4]
    )
    noise_w[0] += known.distortion * singly_w.sum()
    bob, eve = [], []
    for sigmas in SIGMAS:
        raised = amplitude + change + sigmas * np.sqrt(variance)
        lowered = np.maximum(amplitude - change - sigmas * np.sqrt(variance / 2), 0)
        bob.append(np.log2(1 + lowered[0, 0] ** 2 / (np.sum(raised[0, 1:] ** 2) + noise_w[0])))
        masking_w = seen.masked * np.sum(lowered[:, 1:] ** 2, axis=1) + noise_w
        eve.append(np.log2(1 + raised[:, 0] ** 2 / masking_w)[1:].max())
    return bob, eve


def log_ratios(heard, expected):
    ratios = heard / expected
    logs = np.log(ratios * np.exp(-1j * np.angle(np.sum(ratios / np.abs(ratios)))))
    return logs - logs.mean()


def across(by_tilt, inverse):
    weighted = inverse @ by_tilt
    return np.eye(len(inverse)) - by_tilt @ np.linalg.pinv(by_tilt.T @ weighted, 1e-10) @ weighted.T


def adapted(scale, slopes, inverse, miss):
    ratio = np.sum((miss @ inverse @ slopes) ** 2) / np.trace(slopes.T @ inverse @ slopes)
    step = min(ratio - 1, 8) - RESTORING * math.log(scale)
    return np.clip(scale * math.exp(ADAPTING * step), *SCALES)


def complex_normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]
