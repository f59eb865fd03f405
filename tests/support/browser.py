"""Chromium without a window, which can reach loopback only."""

import contextlib
import shutil

from selenium import webdriver

DRIVER = shutil.which("chromedriver")
_FLAGS = (
    "--headless=new",
    "--no-sandbox",  # CI runs as root
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1600,1300",
)


@contextlib.contextmanager
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    options.ignore_local_proxy_environment_variables()
    for flag in _FLAGS:
        options.add_argument(flag)
    # Given the driver's path, Selenium downloads nothing and reports nothing.
    browser = webdriver.Chrome(options, webdriver.ChromeService(DRIVER))
    try:
        yield browser
    finally:
        browser.quit()


def runs_table(page):
    """MLflow's table of runs, as far as it is in sight: each run's cells, by its name."""
    return page.execute_script("""
        const inSight = element => {
            const box = element.getBoundingClientRect();
            const found = document.elementFromPoint(box.x + 20, box.y + box.height / 2);
            return element.contains(found);
        };
        const headings = {}, rows = {};
        for (const each of document.querySelectorAll('[role=columnheader][col-id]'))
            headings[each.getAttribute('col-id')] = each.innerText.trim();
        for (const cell of document.querySelectorAll('[role=gridcell]')) {
            const row = rows[cell.parentElement.getAttribute('row-index')] ??= {};
            const isCut = [cell, ...cell.querySelectorAll('*')].some(
                each => each.clientWidth && each.scrollWidth > each.clientWidth + 1);
            const link = cell.querySelector('a');
            const text = link ? link.textContent : cell.innerText + (isCut ? '...' : '');
            if (inSight(cell)) row[headings[cell.getAttribute('col-id')]] = text;
        }
        return Object.fromEntries(Object.values(rows).map(row => [row['Run Name'], row]));
    """)


def charts(page):
    """The kinds of each chart's axes, and the number of points in each of its series."""
    return page.execute_script("""
        return [...document.querySelectorAll('.js-plotly-plot')].map(chart => ({
            x: chart._fullLayout?.xaxis?.type,
            y: chart._fullLayout?.yaxis?.type,
            points: (chart.data ?? []).map(series => series.x?.length).filter(Boolean),
        }));
    """)
