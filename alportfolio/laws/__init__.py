"""Univariate laws with exact VaR and ES, their fits, and tests between them."""

from alportfolio.laws.base import Law
from alportfolio.laws.comparison import ks_test, l1_distance, likelihood_ratio_test, wald_test
from alportfolio.laws.families.apd import APD
from alportfolio.laws.families.gauss_laplace_sum import GaussLaplaceSum
from alportfolio.laws.families.ged import GED
from alportfolio.laws.families.gtl import GTL
from alportfolio.laws.families.hyperbolic import NIG, Hyperbolic
from alportfolio.laws.families.laplace import Laplace
from alportfolio.laws.families.maepd import MAEPD
from alportfolio.laws.families.mixture import GaussLaplaceMixture
from alportfolio.laws.families.normal import Normal
from alportfolio.laws.families.sep import SEP
from alportfolio.laws.families.student import SkewT, StudentT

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
