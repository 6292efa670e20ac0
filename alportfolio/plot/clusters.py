"""The tree of the assets' correlations."""

import scipy

from alportfolio._base import arguments
from alportfolio.allocation.markets import market_of
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.plot.style import COLOURS, Axes, finish, new_axes, text
from alportfolio.solver.hierarchy import LINKAGES, cluster_tree, clustered
from alportfolio.solver.markets.moments import require_moments

_MOST_LABELS = 120


def dendrogram(
    model: Model | Portfolio, ax: Axes | None = None, *, linkage: str = "single"
) -> Axes:
    """The tree that `HierarchicalRiskParity` follows, given the same `linkage`.

    A `Portfolio` gives the tree of its model, with each asset's weight beside its name. Cash and
    assets whose prices have ended are left out. Over 120 assets are drawn without names.

    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["KO", "XOM", "PEP", "CVX"]]
    >>> ax = alp.plot.dendrogram(alp.Gaussian.fit(returns.iloc[-500:]))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['XOM', 'CVX', 'KO', 'PEP']
    """
    arguments.choice("linkage", linkage, LINKAGES)
    fitted = model.model if isinstance(model, Portfolio) else model
    market = require_moments(market_of(fitted), "A dendrogram")
    assets = market.assets[clustered(market)]
    if len(assets) < 2:
        raise DataError("A dendrogram needs at least two risky assets that still trade.")
    labels = list(map(text, assets))
    if isinstance(model, Portfolio):
        pairs = zip(labels, model.weights[assets], strict=True)
        labels = [f"{label}  {weight:.1%}" for label, weight in pairs]
    tree = cluster_tree(market, linkage)
    is_named = len(assets) <= _MOST_LABELS
    ax = ax or new_axes(size=(7.5, max(2.5, 1.2 + 0.18 * len(assets)) if is_named else 9))
    scipy.cluster.hierarchy.dendrogram(
        tree,
        orientation="right",
        labels=labels,
        no_labels=not is_named,
        leaf_font_size=9,
        leaf_rotation=0,
        link_color_func=lambda _: COLOURS[0],
        ax=ax,
    )
    ax.invert_yaxis()
    title = f"Clusters of {len(assets)} assets, by {linkage} linkage"
    distance = "Distance between clusters; for two assets, √((1 − correlation) / 2)"
    finish(ax, title, distance, "", legend=False).grid(axis="y", visible=False)
    return ax
