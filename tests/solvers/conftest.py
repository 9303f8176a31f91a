"""Two answers to the piston problem that share no code with the solver."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp


def _simple_wave(deck, times):
    """The exact displacement, until a shock forms or the reflected wave returns."""
    gamma = deck.gamma
    a0 = np.sqrt(gamma * deck.p0 / deck.rho0)

    def rates(_, motion):
        u, v = motion
        p = deck.p0 * (1 - (gamma - 1) * v / (2 * a0)) ** (2 * gamma / (gamma - 1))
        return v, (p - deck.back_pressure - deck.cs * v - deck.ks * u) / deck.ms

    return solve_ivp(rates, (0, times[-1]), (0, deck.v0), "DOP853", times, rtol=1e-12, atol=1e-14).y[0]


def _lagrangian(deck, times, parcels=4000):
    """The displacement with reflections but no shocks: a chain of masses and isentropic gas springs."""
    dt = 0.4 / parcels
    x = np.linspace(0, 1, parcels + 1)
    mass = np.full(parcels, deck.rho0 / parcels)
    mass[-1] = mass[-1] / 2 + deck.ms
    v = np.zeros(parcels)
    u = [0.0]
    for step in range(round(times[-1] / dt)):
        p = deck.p0 * (np.diff(x) * parcels) ** -deck.gamma
        force = -np.diff(p, append=deck.back_pressure + deck.cs * v[-1] + deck.ks * u[-1])
        force[-1] /= 1 + deck.cs * dt / (2 * mass[-1])  # centres the damping in time
        v += (dt if step else dt / 2) * force / mass
        x[1:] += dt * v
        u.append(x[-1] - 1)
    return np.interp(times, dt * np.arange(len(u)), u)


@pytest.fixture
def simple_wave():
    return _simple_wave


@pytest.fixture
def lagrangian():
    return _lagrangian
