"""Drive each explorer in real JupyterLab, on loopback, and see its picture change."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time

import pytest
from playwright.sync_api import expect

from measure.report import ROOT
from popage_nb.support.compiling import COMPILING

FOLDER = ROOT / "nbs/engine/explorers"
NOTEBOOKS = sorted(path.name for path in FOLDER.glob("*.ipynb") if path.stem != "widgets")
IDLE = "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus === 'idle'"
WATCH = """() => new MutationObserver(() => {
    const faded = getComputedStyle(document.querySelector('img.widget-image')).opacity < 1;
    window.seenBusy ||= faded && document.body.innerText.includes('Drawing…');
}).observe(document.body, {subtree: true, childList: true, attributes: true})"""


def complaints(tab):
    shown = tab.locator("[data-mime-type='application/vnd.jupyter.stderr']").all_inner_texts()
    return [text for text in shown if text.strip() != COMPILING]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    home, token = tmp_path_factory.mktemp("lab"), secrets.token_hex()
    for name in NOTEBOOKS:
        shutil.copy(FOLDER / name, home)
    settings = home / "config/lab/user-settings/@jupyterlab/notebook-extension"
    settings.mkdir(parents=True)
    (settings / "tracker.jupyterlab-settings").write_text('{"windowingMode": "none"}')
    options = [
        *("--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0"),
        f"--IdentityProvider.token={token}",
        "--LabApp.expose_app_in_browser=True",
        "--LabApp.news_url=None",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    folders = {f"JUPYTER_{name.upper()}_DIR": str(home / name) for name in ("config", "runtime")}
    command = [sys.executable, "-m", "jupyterlab", *options]
    with subprocess.Popen(command, cwd=home, env=os.environ | folders) as server:
        try:
            while not list(home.glob("runtime/jpserver-*.html")):
                assert server.poll() is None, "JupyterLab did not start"
                time.sleep(0.2)
            port = json.loads(next(home.glob("runtime/jpserver-*.json")).read_text())["port"]
            yield f"http://127.0.0.1:{port}/lab/tree/{{}}?reset&token={token}"
        finally:
            server.terminate()


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_dragging_a_slider_changes_the_picture(tab, lab, name):
    tab.set_default_timeout(180_000)  # the first notebook may have to compile
    tab.goto(lab.format(name))
    tab.wait_for_function(IDLE)
    expect(tab.locator(".jp-RenderedImage img")).to_have_count(1)  # the still, before any run
    tab.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    picture, handle = tab.locator("img.widget-image"), tab.locator(".noUi-handle").first
    picture.scroll_into_view_if_needed()
    before = picture.screenshot()
    source = picture.get_attribute("src")
    tab.evaluate(WATCH)
    handle.hover()
    box = handle.bounding_box()
    tab.mouse.down()
    tab.mouse.move(box["x"] + 45, box["y"] + box["height"] / 2, steps=4)
    tab.mouse.up()
    expect(picture).not_to_have_attribute("src", source, timeout=60_000)
    tab.wait_for_function("document.querySelector('img.widget-image').complete")
    expect(picture).to_have_css("opacity", "1")
    assert picture.screenshot() != before
    assert tab.evaluate("window.seenBusy")
    assert complaints(tab) == []
    tab.evaluate("jupyterapp.commands.execute('notebook:shutdown-kernel')")


def test_a_typed_formula_is_fitted_and_a_bad_one_is_a_sentence(tab, lab):
    tab.set_default_timeout(180_000)
    tab.goto(lab.format("model_builder.ipynb"))
    tab.wait_for_function(IDLE)
    tab.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    box, caption = tab.locator(".widget-text input"), tab.locator(".widget-html").last
    for formula, reply in [("density", "effects='density'"), ("food", "unknown variable 'food'")]:
        box.fill(formula)
        box.press("Enter")
        expect(caption).to_contain_text(reply, timeout=60_000)
    assert complaints(tab) == []
    tab.evaluate("jupyterapp.commands.execute('notebook:shutdown-kernel')")


def test_ticking_the_box_adds_the_score_regions(tab, lab):
    tab.set_default_timeout(180_000)
    tab.goto(lab.format("confidence.ipynb"))
    tab.wait_for_function(IDLE)
    tab.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    caption = tab.locator(".widget-html").last
    expect(caption).to_contain_text("1.96 standard errors", timeout=120_000)
    tab.get_by_text("add the score regions", exact=True).click()
    expect(caption).to_contain_text("efficient score interval", timeout=60_000)
    assert complaints(tab) == []
    tab.evaluate("jupyterapp.commands.execute('notebook:shutdown-kernel')")
