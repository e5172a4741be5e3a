"""The page of `advise --report`, driven in Chromium."""

import os
import shutil

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from shops import day, long_table, poisson_shop

import sellby

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sellby.SellbyWarning")]
MARKUP = '</script><img src=x onerror="document.title=1"><!--<b>{{ 7 * 7 }}'
QUIET = "headless disable-gpu disable-quic no-first-run disable-background-networking"
QUIET += " disable-component-update disable-sync disable-dev-shm-usage"


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    driver = shutil.which("chromedriver")
    if not (program and driver):
        assert not os.environ.get("CI"), "CI must have Chromium and chromedriver"
        pytest.skip("needs Chromium and chromedriver on the path")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*QUIET.split(), *["no-sandbox"] * is_root]:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome
        assert chrome.get_log("browser") == []


def cells(browser, kind):
    script = "return [...document.querySelectorAll(arguments[0])].map(cell => cell.textContent)"
    return browser.execute_script(script, f"tr.row td.{kind}")


def click(browser, text):
    browser.find_element(By.XPATH, f"//button[text()='{text}']").click()


def test_exceptions_sorting_searching_and_charts(browser, tmp_path):
    sales = poisson_shop(sizes=[40, 12, 120, 25], price=2.0)
    sales.loc[len(sales) - 1, "units"] = 900
    sales["product"] = sales["product"].replace({"p1": MARKUP, "p2": "Éclair"})
    page = tmp_path / "page.html"
    table = sellby.advise(sales, unit_cost=1, shelf_life=1, days=2, report=page).table
    browser.get(page.as_uri())
    assert (cells(browser, "label")[0], cells(browser, "status")) == ("p3", ["check", *["ok"] * 3])
    assert MARKUP in cells(browser, "label")
    assert browser.title.startswith("Orders") and not browser.find_elements(By.TAG_NAME, "img")

    orders = sorted(table["order_quantity"][:4])
    for expected in (orders, orders[::-1]):
        click(browser, "order quantity")
        assert list(map(float, cells(browser, "order_quantity"))) == expected

    browser.find_element(By.ID, "search").send_keys("eclair")
    assert cells(browser, "label") == ["Éclair"]
    browser.find_element(By.XPATH, f"//option[text()='{day(71)}']").click()
    assert cells(browser, "date") == [day(71)]

    browser.find_element(By.CSS_SELECTOR, "tr.row").click()
    bars, bands = (browser.find_elements(By.CSS_SELECTOR, f"rect.{k}") for k in ("sales", "band"))
    assert (len(bars), len(bands)) == (56, 7)
    last = sales[sales["product"] == "Éclair"]["units"].iloc[-1]
    assert bars[-1].get_attribute("textContent") == f"{day(69)}: sold {last}"
    assert bands[0].size["height"] > 0
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0


def test_ten_thousand_products_are_shown_a_page_at_a_time(browser, tmp_path):
    # All but three have never sold, so that little needs forecasting or solving.
    units = np.random.default_rng(0).poisson(9, (28, 10_000))
    units[:, 3:] = 0
    page = tmp_path / "page.html"
    sellby.advise(long_table(units), unit_cost="40%", shelf_life=1, report=page)
    browser.get(page.as_uri())
    assert len(cells(browser, "label")) == 200
    click(browser, "Next")
    assert browser.find_element(By.ID, "count").text == "201 to 400 of 10,000"
    browser.find_element(By.ID, "search").send_keys("p9876")
    assert cells(browser, "label") == ["p9876"]


def test_the_page_of_a_replay(browser, tmp_path):
    page = tmp_path / "page.html"
    found = sellby.backtest(poisson_shop(), unit_cost="40%", shelf_life=1, weeks=1, report=page)
    browser.get(page.as_uri())
    assert (
        f"{found.policies['rule']['fill_rate']:.1%}"
        in browser.find_element(By.CLASS_NAME, "tiles").text
    )
    browser.find_element(By.CSS_SELECTOR, "tr.row").click()
    assert len(browser.find_elements(By.CSS_SELECTOR, "rect.band")) == 7
