"""The market, which is the average of the assets, and what its history says of crashes."""

import numpy as np

from alportfolio._base.types import Array
from alportfolio.models.covariance.shrinkage import as_correlation
from alportfolio.models.dynamic.scales import TimeScales

# How the variance of a market, or of any portfolio, answers its own returns. The half-lives are in
# rows of any frequency. docs/benchmarks.md tests them.
MARKET = TimeScales((1.5, 42, None), (0.7, 0.15, 0.15))
# With this many rows, half of the market's skewness is believed.
_SKEW_DOUBT = 250


def market_column(scaled: Array) -> Array:
    """The average of the assets that moved, as a column; NaN where none did."""
    moved = np.abs(scaled) > 0
    counts = moved.sum(axis=1, keepdims=True)
    return scaled.sum(axis=1, where=moved, keepdims=True) / np.where(counts, counts, np.nan)


def market_skew(residuals: Array, moments: Array) -> Array:
    """Each asset's correlation with the market, times the asymmetry of the market's residuals."""
    z = residuals[~np.isnan(residuals)]
    sums = as_correlation(moments).sum(axis=1)
    if not z.any() or not sums.sum() > 0:
        return np.zeros_like(sums)
    skewness = np.mean((z - z.mean()) ** 3) / (z.std() or 1) ** 3
    # A short history's skewness is mostly noise. A small asymmetry gives three times the skewness.
    trusted = np.clip(skewness, -1, 1) * len(z) / (len(z) + _SKEW_DOUBT)
    return trusted / 3 * sums / np.sqrt(sums.sum())


def market_leverage(returns: Array, scales: TimeScales) -> float:
    """How much more a loss has raised the market's variance, and how much less a gain.

    Stock markets have nearly 1, and currencies about 0. This is the posterior mean under a Laplace
    likelihood, from a prior whose mean is the 0.5 that each asset is given.
    """
    x = returns[~np.isnan(returns)]
    if not x.any():
        return 0.5
    x = x / np.sqrt(np.mean(x**2))
    # The variance is linear in the leverage, so two convolutions serve every candidate.
    lags = (scales.blend() * (1 - scales.decays)) @ scales.row_weights(len(x))[:, ::-1]
    spectra = np.fft.rfft([x**2 - 1, x * np.abs(x), np.append(0, lags[:-1])], 2 * len(x))
    even, odd = np.fft.irfft(spectra[:2] * spectra[2])[:, : len(x)]
    candidates = np.linspace(-0.975, 0.975, 40)
    sizes = np.sqrt(np.maximum(1 + even - np.outer(candidates, odd), 1e-6))
    loglik = -(np.log(sizes) + np.sqrt(2) * np.abs(x) / sizes).sum(axis=1)
    posterior = (1 + candidates) ** 2 * np.exp(loglik - loglik.max())
    return float(candidates @ posterior / posterior.sum())
