import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

import mortality as mt
from mortality.execution.run import open_run
from mortality.planning.plan import make_plan
from mortality.settings import load_settings


class Reader:
    """A report in the browser, used as a reader would use it."""

    def __init__(self, page, run):
        self.page, self.url = page, (run / "report.html").as_uri()
        self.results = mt.open_results(run)

    def visit(self, address):
        self.page.goto("about:blank")
        self.page.goto(f"{self.url}#{address}")
        return self.settled()

    def settled(self):
        self.page.wait_for_selector("main[aria-busy=false]")
        return self

    def follow(self, link):
        self.page.evaluate(
            "() => { window.moved = new Promise((done) => addEventListener('hashchange', done)) }"
        )
        link.press("Enter")
        self.page.evaluate("window.moved.then(() => true)")
        return self.settled()

    def choose(self, **menus):
        for name, value in menus.items():
            self.page.select_option(f"section:not([hidden]) [name={name}]", value=str(value))
        return self.settled()

    def text(self, selector):
        return " ".join(self.page.inner_text(selector).split())

    def rows(self, table):
        cells = "rows => rows.map((row) => [...row.cells].map((cell) => cell.textContent.trim()))"
        return self.page.eval_on_selector_all(f"{table} tbody tr", cells)

    def traces(self, figure):
        return self.page.eval_on_selector(f"#{figure} .plot", "plot => plot.data ?? []")

    def trace(self, figure, name):
        return next(trace for trace in self.traces(figure) if trace.get("name") == name)

    def tour(self):
        """Every view, and the text of all of them."""
        self.visit("notes")
        seen = []
        for tab in self.page.locator("nav a").all():
            assert self.follow(tab).page.is_hidden("#page-error")
            seen.append(self.text("main"))
        text = " ".join(seen)
        assert not {"NaN", "nan", "undefined", "null", "Infinity"} & set(text.replace("%", " ").split())
        return text


@pytest.fixture(scope="session")
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "there is no chromium on PATH to open the report"
        )
    return path


@pytest.fixture(scope="module")
def browser(chromium):
    """Playwright holds an event loop while it runs, so it is stopped before other modules' tests."""
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-background-networking"])


@pytest.fixture
def read(browser):
    """Opens a run's report. The test fails if the page logs anything or asks for anything but itself."""
    context = browser.new_context(viewport={"width": 1300, "height": 900}, offline=True)
    context.set_default_timeout(90_000)
    page, noise = context.new_page(), []
    page.on("console", lambda message: noise.append(message.text))
    page.on("pageerror", lambda error: noise.append(str(error)))
    local = ("data:", "blob:")
    page.on("request", lambda r: r.is_navigation_request() or r.url.startswith(local) or noise.append(r.url))
    yield lambda run: Reader(page, run)
    context.close()
    assert noise == []


@pytest.fixture(scope="session")
def make_run(tmp_path_factory):
    def make(data, out=None, **settings):
        defaults = {"models": "naive,lc_svd", "origins": "1999", "horizon": 8, "paths": 100}
        chosen = load_settings(out=out or tmp_path_factory.mktemp("results"), **defaults | settings)
        with open_run(make_plan(chosen, data=data)) as run:
            return run.execute().folder

    return make


@pytest.fixture(scope="session")
def usual_run(make_run):
    """Six ragged countries, a shock year, two origins, and each kind of model that the page shows differently."""
    return make_run(
        mt.simulated_world(6, years=(1980, 2009)),
        models="naive,lc_svd,kpca,lc_tppca,apc,cbd,blend",
        origins="1995,2002",
        shock_years="2009",
        options={"blend": {"members": ["lc_svd", "naive"]}},
    )
