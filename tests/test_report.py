"""The HTML report, as a browser shows it."""

import shutil
import sys

import numpy as np
import pytest

import diracfinder as df
from diracfinder.cli import main

MARKUP = "</script><img src=//nowhere.invalid onerror=alert(1)> $x_1$ %{y} <b>"
LAST_TRACE = "() => { const t = figure.data.at(-1); return [t.x, t.y].map(a => Array.from(a)); }"


@pytest.fixture(scope="module")
def browser():
    pytest.importorskip("plotly")
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed (Debian: apt install chromium)")
    with playwright.sync_playwright() as driver:
        # Without a graphics card, 3D needs the software renderer.
        yield driver.chromium.launch(executable_path=chromium, args=["--enable-unsafe-swiftshader"])


@pytest.fixture
def opened(browser, tmp_path):
    """Opens the report of an outcome, and fails the test on any error or request."""
    page, faults, path = browser.new_page(offline=True), [], tmp_path / "report.html"
    page.on("console", lambda m: m.type == "error" and faults.append(m.text))
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("request", lambda r: r.url != path.as_uri() and faults.append(r.url))

    def open_report(outcome):
        df.plot.report(outcome, path)
        page.goto(path.as_uri())
        page.wait_for_selector("#figure .main-svg")
        return page

    yield open_report
    page.close()
    assert not faults


def test_a_3d_zone_turns(opened):
    result = df.find("weyl")
    page = opened(result)
    assert result.summary in page.inner_text("body")
    eye = "() => figure._fullLayout.scene._scene.getCamera().eye"
    before, box = page.evaluate(eye), page.locator("#figure").bounding_box()
    page.mouse.move(box["x"] + 400, box["y"] + 300)
    page.mouse.down()
    page.mouse.move(box["x"] + 550, box["y"] + 330, steps=5)
    page.mouse.up()
    assert page.evaluate(eye) != before


def test_pointing_at_a_point_shows_its_numbers(opened):
    page = opened(df.find("graphene"))
    page.locator("#figure .scatterlayer .trace").last.locator(".point").first.hover(force=True)
    shown = page.wait_for_selector(".hovertext").text_content()
    assert "Dirac point" in shown and "0.333333" in shown


def test_the_slider_moves_the_points(opened):
    page = opened(df.track("merging", "p", (1.0, 1.8)))
    before = np.array(page.evaluate(LAST_TRACE))
    rail = page.locator(".slider-rail-touch-rect")
    width = rail.bounding_box()["width"]
    rail.click(position={"x": 0.4 * width, "y": 10}, force=True)
    page.wait_for_timeout(300)
    after = np.array(page.evaluate(LAST_TRACE))
    assert before.shape == after.shape == (2, 2) and np.abs(after - before).max() > 0.1
    rail.click(position={"x": 0.95 * width, "y": 10}, force=True)
    page.wait_for_timeout(300)
    assert page.evaluate(LAST_TRACE) == [[], []]  # beyond the merging


def test_a_phase_diagram_names_its_regions(opened):
    page = opened(df.phases("haldane", {"m": (0.1, 1), "phi": (0.5, 2)}))
    assert len(page.locator(".annotation-text").all_text_contents()) == 2


def test_users_text_stays_text(opened, tmp_path):
    source = tmp_path / "named.toml"
    source.write_text(
        f"name = '{MARKUP}'\n"
        "hamiltonian = [['m + cos(kx)', 'sin(kx)'], ['sin(kx)', '-m - cos(kx)']]"
        "\n[parameters]\nm = 1.0\n"
    )
    page = opened(df.find(source))
    assert page.inner_text("h1") == page.title() == MARKUP
    assert page.locator("body img, h1 b").count() == 0


def test_the_command_writes_a_report_of_a_saved_result(tmp_path):
    pytest.importorskip("plotly")
    df.find("graphene").save(tmp_path / "g.h5")
    assert main(["report", str(tmp_path / "g.h5"), "-o", str(tmp_path / "g.html")]) == 0
    assert "2 Dirac points" in (tmp_path / "g.html").read_text()


def test_without_plotly_the_install_command_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly", None)
    with pytest.raises(df.InputError, match="pip install plotly"):
        df.plot.report(df.find("graphene"), tmp_path / "g.html")
