"""Univariate laws with exact VaR and ES, their fits, and tests between them."""

from alportfolio.laws.apd import APD
from alportfolio.laws.base import Law
from alportfolio.laws.comparison import ks_test, l1_distance, likelihood_ratio_test, wald_test
from alportfolio.laws.gauss_laplace_sum import GaussLaplaceSum
from alportfolio.laws.ged import GED
from alportfolio.laws.gtl import GTL
from alportfolio.laws.hyperbolic import NIG, Hyperbolic
from alportfolio.laws.laplace import Laplace
from alportfolio.laws.maepd import MAEPD
from alportfolio.laws.mixture import GaussLaplaceMixture
from alportfolio.laws.normal import Normal
from alportfolio.laws.sep import SEP
from alportfolio.laws.student import SkewT, StudentT

__all__ = [
    "APD",
    "GED",
    "GTL",
    "MAEPD",
    "NIG",
    "SEP",
    "GaussLaplaceMixture",
    "GaussLaplaceSum",
    "Hyperbolic",
    "Laplace",
    "Law",
    "Normal",
    "SkewT",
    "StudentT",
    "ks_test",
    "l1_distance",
    "likelihood_ratio_test",
    "wald_test",
]
