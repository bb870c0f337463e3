"""The model written out again in plain NumPy and SciPy, sharing no code with the engine."""

import math

import numpy as np
from scipy import signal, special, stats


def classes(z_f, g_act, n, z_c=500, z_v=50):
    """Each class's count, factor and mean copy number; and the threshold."""
    scale = n / 1551
    n_c, n_v, n_f = round(50 * scale), round(1500 * scale), max(1, round(scale)) if z_f else 0
    q = 1 - n_f * z_f / (n_c * z_c + n_v * z_v)
    threshold = g_act * (n_c + n_v + n_f) / (1550 + (z_f > 0))
    return [(n_c, q, z_c), (n_v, q, z_v), (n_f, 1, z_f)], threshold


def brute_force(samples, *, z_f, g_act, n, variant, tau_bar):
    """Class totals of untilted samples, and the threshold."""
    rng = np.random.default_rng(20240229)
    terms, threshold = classes(z_f, g_act, n)
    totals = np.zeros((3, samples))
    for row, (count, factor, copies) in enumerate(terms):
        for _ in range(count):
            times = rng.exponential(tau_bar, samples)
            random = variant == "extended" and row < 2
            z = rng.binomial(2 * copies, 0.5, samples) if random else copies
            totals[row] += factor * z * np.exp(-1 / times) / times
    return totals, threshold


def rate_tail(rate, tau_bar):
    """P(W >= rate) in closed form, through both real branches of Lambert's function."""
    rate = np.asarray(rate, float)
    inside = np.clip(rate, 1e-300, math.exp(-1) * (1 - 1e-15))
    short, long = (-1 / special.lambertw(-inside, branch).real for branch in (-1, 0))
    tail = np.exp(-short / tau_bar) * -np.expm1((short - long) / tau_bar)
    return np.where(rate <= 0, 1.0, np.where(rate >= math.exp(-1), 0.0, tail))


def bracket(cells, *, z_f, g_act, n, variant, tau_bar):
    """Strict bounds on the probability, from rounding every term down, and up, to a lattice."""
    terms, threshold = classes(z_f, g_act, n)
    edges = np.linspace(0, threshold, cells + 1)
    below = np.ones(1)
    for row, (count, factor, copies) in enumerate(terms):
        if not count * factor:
            continue
        values, masses = [copies], [1.0]
        if variant == "extended" and row < 2:
            law = stats.binom(2 * copies, 0.5)
            values = np.arange(max(1, law.ppf(1e-12)), law.isf(1e-12) + 1)
            masses = law.pmf(values)
        pairs = zip(values, masses, strict=True)
        term = -np.diff(sum(m * rate_tail(edges / (factor * z), tau_bar) for z, m in pairs))
        for _ in range(count):
            below = signal.fftconvolve(below, term)[:cells]
    roundings = sum(count for count, factor, _ in terms if factor)
    return 1 - below.sum(), 1 - below[: cells - roundings + 1].sum()
