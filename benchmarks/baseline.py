"""The baselines: the paper's Algorithm 1 in NumPy with SciPy's alias sampler, and a plain FFT.

The first is written to be fast: small tables, w(T) looked up and not computed, and blocks that stay
in the cache. Its set-up takes about a millisecond.
"""

import numpy as np
from scipy import optimize
from scipy.stats.sampling import DiscreteAliasUrn

_EDGES = np.linspace(0, 2.5, 2049)
_TIMES = (_EDGES[1:] + _EDGES[:-1]) / 2
_RATES = np.exp(-1 / _TIMES) / _TIMES
_MASSES = -np.diff(np.exp(-_EDGES / 0.04))
_BLOCK = 40


def estimate(z_f: float, g_act: float, samples: int, seed: int = 1) -> tuple[float, float]:
    """The probability in the default basic model, and its squared relative error."""
    q = 1 - z_f / 100_000
    classes = [(50, q * 500 * _RATES), (1500, q * 50 * _RATES), (1, z_f * _RATES)]

    def excess(theta: float) -> float:
        laws = ((count, terms, _MASSES * np.exp(theta * terms)) for count, terms in classes)
        return sum(count * (law * terms).sum() / law.sum() for count, terms, law in laws) - g_act

    theta = optimize.brentq(excess, 0, 0.2)
    rng, totals, log_mgf = np.random.default_rng(seed), np.zeros(samples), 0.0
    for count, terms in classes:
        law = _MASSES * np.exp(theta * terms)
        log_mgf += count * np.log(law.sum())
        urn, block = DiscreteAliasUrn(law, random_state=rng), _BLOCK * 1500 // count
        for start in range(0, samples, block):
            rows = totals[start : start + block]
            rows += terms.take(urn.rvs((rows.size, count))).sum(axis=1)
    weights = np.where(totals >= g_act, np.exp(log_mgf - theta * totals), 0)
    return weights.mean(), weights.var(ddof=1) / samples / weights.mean() ** 2


def curve_by_fft(z_f: float, g_act: np.ndarray, cells: int = 2**16) -> np.ndarray:
    """The same model without sampling or a tilt, which rounding limits to about 1e-8."""
    q, step = 1 - z_f / 100_000, 1500 / cells
    edges = np.linspace(0, 1.5, 20_001)
    times, masses = (edges[1:] + edges[:-1]) / 2, -np.diff(np.exp(-edges / 0.04))
    rates, spectrum = np.exp(-1 / times) / times, 1.0
    for count, copies in ((50, q * 500), (1500, q * 50), (1, z_f)):
        cell, share = np.divmod(copies * rates / step, 1)
        law = np.bincount(cell.astype(int), masses * (1 - share), cells)
        law += np.bincount(cell.astype(int) + 1, masses * share, cells)
        spectrum = spectrum * np.fft.rfft(law) ** count
    tails = np.cumsum(np.fft.irfft(spectrum)[::-1])[::-1]
    return np.interp(g_act, (np.arange(cells) - 0.5) * step, tails)
