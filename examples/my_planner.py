"""A planner of your own: nullwing dry-run --method examples/my_planner.py"""

import numpy as np


def plan(scenario, seed):
    """Hovers over Bob, tries random layouts, and gives each the weights that leak the least."""
    limits, rng, best = scenario["limits"], np.random.default_rng(seed), (0, None, None)
    waypoint_m = np.array([*scenario["bob"]["position_m"], scenario["aav"]["altitude_m"]])
    eves_m = [eve["center_m"] or np.mean(eve["polygon_m"], axis=0) for eve in scenario["eve"]]
    rays = np.pad([waypoint_m[:2], *eves_m], ((0, 0), (0, 1))) - waypoint_m  # at heading 0
    waves = 2 * np.pi / scenario["radio"]["wavelength_m"] * rays[:, :2]
    waves /= np.linalg.norm(rays, axis=1, keepdims=True)
    for _ in range(3000):
        at_m = rng.uniform(limits["antenna_low_m"], limits["antenna_high_m"])
        gaps_m = np.linalg.norm(at_m[:, None] - at_m, axis=2) + np.eye(len(at_m))
        (bob,), eves = np.split(np.exp(1j * waves @ at_m.T), [1])  # what each one hears
        signal = np.linalg.solve(eves.conj().T @ eves + 0.1 * np.eye(len(at_m)), bob.conj())
        if gaps_m.min() >= limits["spacing_m"] and abs(bob @ signal) > best[0]:
            best = abs(bob @ signal), at_m, signal / np.linalg.norm(signal)
    _, at_m, signal = best
    noise = np.exp(-1j * waves[1:] @ at_m.T).sum(axis=0)  # towards the Eves
    noise -= noise.mean()  # and away from Bob, who is straight below
    weights = np.sqrt(limits["power_w"] / 2) * np.array([signal, noise / np.linalg.norm(noise)])
    return {
        "waypoint_m": waypoint_m,
        "antenna_positions_m": at_m,
        "signal_weights": weights[0],
        "noise_weights": weights[1 : 1 + scenario["radio"]["artificial_noise"]],
    }
