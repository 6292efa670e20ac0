import matplotlib.pyplot as plt
import numpy as np
import pytest

import alportfolio as alp

AWKWARD = {"AAPL": r"$\bad{$", "KO": "_hidden"}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    for number in plt.get_fignums():
        plt.figure(number).draw_without_rendering()
    plt.close("all")


@pytest.fixture(scope="module")
def frontier(returns):
    return alp.efficient_frontier(
        alp.AsymmetricLaplace.fit(returns.rename(columns=AWKWARD)), points=8
    )


def legend(ax):
    return [entry.get_text() for entry in ax.get_legend().get_texts()]


def test_frontiers_at_several_tail_levels(frontier, models):
    ax = plt.subplots()[1]
    gaussian = alp.efficient_frontier(models["gaussian"], points=8)
    assert alp.plot.frontier([frontier, gaussian], ax, alpha=[0.01, 0.05]) is ax
    assert legend(ax)[:3] == [
        "Asymmetric Laplace, 1% ES",
        "Asymmetric Laplace, 5% ES",
        "Gaussian, 1% ES",
    ]
    assert ax.lines[0].get_xdata() == pytest.approx([p.expected_shortfall(0.01) for p in frontier])
    assert len(ax.texts) == 20


def test_weights_and_shape_along_a_frontier(frontier):
    assert "\u200b_hidden" in legend(alp.plot.frontier_weights(frontier))
    axes = alp.plot.frontier_shape(frontier)
    assert axes[1].lines[0].get_ydata() == pytest.approx(frontier.table["kurtosis"].to_numpy())


def test_bars_sum_to_one(frontier, returns):
    for ax in (alp.plot.weights(alp.compare(returns)), alp.plot.contributions(frontier[1])):
        assert [sum(bars.datavalues) for bars in ax.containers] == pytest.approx([1, 1])
    many = alp.Portfolio(alp.Gaussian(0, np.eye(40)), np.full(40, 0.025))
    assert alp.plot.weights(many).get_yticklabels()[-1].get_text() == "15 others"


def test_distribution_plots(returns):
    x, law = returns["KO"], alp.laws.Normal(scale=0.01)
    assert alp.plot.density(x).get_yscale() == "log"
    assert alp.plot.qq(x, law).lines[0].get_ydata() == pytest.approx(np.sort(x))
    for side, worst in (("long", -x.min()), ("short", x.max())):
        ax = alp.plot.tail(x, alp.tail_risk(x, laws=[alp.laws.GTL]), side=side)
        assert (ax.lines[0].get_xdata()[0], legend(ax)) == (worst, ["History", "GTL"])


def test_backtest_plots(returns):
    result = alp.walk_forward(
        returns.iloc[:400], lambda past: np.full(20, 0.05), window=200, rebalance=100
    )
    assert alp.plot.wealth({"Equal": result}).lines[0].get_ydata()[-1] == result.wealth().iloc[-1]
    assert -alp.plot.drawdown(result).lines[0].get_ydata().min() == result.summary().max_drawdown
    forecasts = result.risk_forecasts(0.05)
    assert (
        len(alp.plot.exceedances(forecasts).lines[-1].get_xdata()) == (forecasts.pit < 0.05).sum()
    )


def test_the_wrong_result_is_named(frontier):
    with pytest.raises(alp.DataError, match="must be a Frontier"):
        alp.plot.frontier(frontier[0])


def test_plots_of_a_held_portfolio(returns):
    returns = returns.rename(columns=AWKWARD)
    weights = {AWKWARD["AAPL"]: 0.7, AWKWARD["KO"]: 0.5, "XOM": -0.2}
    book = alp.Portfolio(alp.AsymmetricLaplace.fit(returns), weights)
    path = book.horizon_risk(5)
    ax = alp.plot.horizon(path)
    assert ax.lines[0].get_ydata() == pytest.approx(path["expected_shortfall"].to_numpy())
    parts = alp.plot.horizon(book.horizon_risk(5, by_asset=True)).containers[0].datavalues
    assert sum(parts) == pytest.approx(path["expected_shortfall"][5])
    stress = book.stress({"JPM": -0.1})
    means = alp.plot.stress(stress).containers[0].lines[0].get_xdata()
    assert (len(means), means[0]) == (4, stress["contribution"].sum())
    replay = book.replay(returns.iloc[:30])
    assert alp.plot.replay(replay).lines[0].get_ydata()[-1] == replay.summary()["total_return"]
    with pytest.raises(alp.DataError, match="the table that Portfolio"):
        alp.plot.stress(path)


def test_plots_of_factors_and_benchmarks(returns):
    market = returns.mean(axis=1).rename(AWKWARD["AAPL"])
    betas = alp.plot.exposures(alp.exposures(returns, market)).containers[0].datavalues
    assert np.mean(betas) == pytest.approx(1)
    split = alp.Portfolio(alp.Gaussian.fit(returns), {"KO": 1}).attribution(returns, market)
    shares = [sum(bars.datavalues) for bars in alp.plot.attribution(split).containers]
    assert shares == pytest.approx([1, 1])
    result = alp.walk_forward(returns, lambda past: {"KO": 1}, window=200, rebalance=100)
    growth = (1 + market.iloc[200:]).prod()
    assert alp.plot.wealth(result, benchmark=market).lines[1].get_ydata()[-1] == pytest.approx(
        growth
    )
    years = alp.plot.yearly_returns(result, benchmark=market).containers[1].datavalues
    assert np.prod(1 + years) == pytest.approx(growth)
