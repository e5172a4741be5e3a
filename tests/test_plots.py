"""What is drawn is what the plan says."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import sellby


@cache
def plan(name):
    return sellby.solve(sellby.load(Path(__file__).parent / "reference" / f"{name}.toml"))


def lines(figure):
    return {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}


@pytest.mark.parametrize(
    ("name", "label", "period", "stock", "age"),
    [
        ("markdown-three-ages-lost", "age 2", 2, lambda x: [x], 0),
        ("markdown-bakery-counts", "age 2", 2, lambda x: [x], 0),
        ("allocation-30-seats", "period 3", 3, lambda x: [x], 0),
        ("substitution-one-period", "age 1", 1, lambda x: [x], 0),
        ("substitution-three-ages", "age 3", 1, lambda x: [60, x], 2),
    ],
)
def test_prices(name, label, period, stock, age):
    x, price = lines(sellby.plot_prices(plan(name)))[label][9]
    assert price == pytest.approx(plan(name).decide(period, stock(x)).prices[age], rel=1e-3)


def test_values_are_whole_for_a_batch_and_relative_for_a_shelf():
    batch, shelf = plan("markdown-three-ages-lost"), plan("substitution-one-period")
    x, value = lines(sellby.plot_values(batch, periods=[3], up_to=20))["age 3"][-1]
    assert (x, value) == pytest.approx((20, batch.decide(3, [20]).value), rel=1e-3)
    x, value = lines(sellby.plot_values(shelf))["period 1"][-1]
    assert value == pytest.approx(shelf.decide(1, [x]).value - shelf.decide(1, [0]).value, rel=1e-3)


def test_limits_are_drawn_on_given_axes():
    figure, seats = Figure(), plan("allocation-30-seats")
    assert sellby.plot_limits(seats, ax=figure.add_subplot()) is figure
    assert lines(figure)["period 1"][-1] == pytest.approx([30, seats.decide().booking_limit], 1e-3)


def test_profit_histograms_hold_nearly_every_run_and_labels_stay_text(tmp_path):
    result = sellby.compare(plan("markdown-bakery-counts"), {r"$\oops$": "static"}, runs=2000)
    figure = sellby.plot_profits(result)
    figure.savefig(tmp_path / "profits.png")
    shares, edges, _ = figure.axes[0].patches[0].get_data()
    assert 99.5 < shares.sum() <= 100 + 1e-9
    mean = np.average((edges[1:] + edges[:-1]) / 2, weights=shares)
    assert mean == pytest.approx(result.policies[r"$\oops$"].mean, rel=0.02)


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        (sellby.plot_limits, {}, "only allocation"),
        (sellby.plot_prices, {"periods": [3]}, "from 1 to 2"),
        (sellby.plot_values, {"up_to": -1}, "above 0"),
    ],
)
def test_what_cannot_be_drawn_is_refused(plot, options, message):
    with pytest.raises(sellby.InputError, match=message):
        plot(plan("markdown-bakery-counts"), **options)
