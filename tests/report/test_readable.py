"""A freak does not flatten a chart, and a line does not break inside an option."""

import numpy as np
import pytest
from histories import frame, generated

import jaxomni as jo
from jaxomni.planning.outlook import Outlook
from jaxomni.report.forecast import draw_outlook
from jaxomni.report.html import _unbroken


def chart_with(days, units):
    sales = frame(generated(140))[["date", "store"]]
    usual = np.full((7, 3), sales.store.mean())
    sales.loc[days, "store"] = units
    history = jo.load_sales(sales).total()
    return draw_outlook(Outlook(history, history.future(7), usual, usual, usual, {})), sales.store


@pytest.mark.parametrize("units", [5_000, 4_006_381_333])
def test_a_freak_is_cut_off_and_its_size_given(units):
    figure, sold = chart_with([130], units)
    for axes in figure.axes:
        assert axes.get_ylim()[1] < 2 * sold.drop(130).max()
        assert [text.get_text() for text in axes.texts] == [f"{units:,}"]


def test_a_peak_that_lasts_is_shown():
    figure, _ = chart_with([128, 129, 130, 131], 5_000)
    assert all(axes.get_ylim()[1] > 5_000 and not axes.texts for axes in figure.axes)


def test_options_and_dates_stay_whole_and_text_stays_text():
    assert _unbroken("<b> on 2025-01-02: --week-dates end, a--b") == (
        "&lt;b&gt; on <time>2025-01-02</time>: <kbd>--week-dates</kbd> end, a--b"
    )
