import io
import json
import shutil

import numpy as np
import pytest
from PIL import Image
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from support import command, needle

from fem_bioheat import run
from fem_bioheat.report.margins import percent

pytestmark = pytest.mark.skipif(not shutil.which("chromedriver"), reason="needs chromium and chromium-driver")


@pytest.fixture(scope="module")
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    for flag in ("headless=new", "no-sandbox", "disable-dev-shm-usage", "disable-background-networking"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")  # a request is still logged, but goes nowhere
    options.add_argument("--enable-unsafe-swiftshader")  # WebGL with no graphics card, for our own pages
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def visit(browser, path):
    browser.get("about:blank")
    for log in ("performance", "browser"):  # reading empties them
        browser.get_log(log)
    browser.get(path.as_uri())


def complaints(browser):
    """The console's messages, but for the remark that drawing with no graphics card is slow."""
    return [entry for entry in browser.get_log("browser") if "GPU stall due to ReadPixels" not in entry["message"]]


def requests(browser):
    events = (json.loads(entry["message"])["message"] for entry in browser.get_log("performance"))
    urls = (event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent")
    return [url for url in urls if not url.startswith("data:")]


def test_the_slider_changes_the_picture_with_no_error_and_no_request(browser, solid_ablation):
    visit(browser, page := solid_ablation.folder / "report.html")

    def shown():
        (frame,) = (image for image in browser.find_elements(By.CSS_SELECTOR, ".frames img") if image.is_displayed())
        return browser.find_element(By.TAG_NAME, "output").text, frame.screenshot_as_png

    views = [shown()]
    for key in (Keys.LEFT, Keys.HOME):
        browser.find_element(By.CSS_SELECTOR, "input[type=range]").send_keys(key)
        views.append(shown())
    assert [time for time, _ in views] == ["t = 60 s", "t = 30 s", "t = 0 s"]
    assert len({picture for _, picture in views}) == 3
    assert all(image.get_property("naturalWidth") > 500 for image in browser.find_elements(By.TAG_NAME, "img"))
    assert complaints(browser) == []
    assert requests(browser) == [page.as_uri()]


def test_the_3d_view_turns_and_hides_its_parts(browser, solid_ablation):
    visit(browser, page := solid_ablation.folder / "report.html")
    canvas = browser.find_element(By.CSS_SELECTOR, ".viewer canvas")
    labels = {label.text.splitlines()[0]: label for label in browser.find_elements(By.CSS_SELECTOR, ".viewer label")}
    assert list(labels) == ["body", "lesion", "</script><b>", "needle", "margin (mm)"]

    def pixels():
        browser.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")
        return np.array(Image.open(io.BytesIO(canvas.screenshot_as_png)).convert("RGB"), dtype=int)[5:-5, 100:-150]

    def tumour_to_the_right():
        red, green, _ = pixels().T
        columns = np.nonzero(green > red + 30)[0]
        return columns.mean() - (len(red) - 1 + 50) / 2 if len(columns) else None

    for name in ("body", "lesion", "needle"):
        labels[name].click()
    before, height = tumour_to_the_right(), canvas.size["height"]
    for _ in range(4):  # a drag as long as the view is high makes half a turn
        webdriver.ActionChains(browser).drag_and_drop_by_offset(canvas, height // 4, 0).perform()
    assert abs(before) > 20
    assert tumour_to_the_right() == pytest.approx(-before, abs=4)
    labels["</script><b>"].click()
    assert (pixels() == 255).all()
    labels["margin (mm)"].click()
    red, green, _ = pixels().T
    assert (red > green + 100).sum() > 300  # living tumour
    assert not browser.find_element(By.CSS_SELECTOR, "img[alt='In 3D']").is_displayed()
    assert (complaints(browser), requests(browser)) == ([], [page.as_uri()])
    assert page.stat().st_size < 1e7


def test_without_webgl_the_picture_stays_and_the_margin_is_that_of_the_summary(browser, solid_ablation):
    source = {"source": "HTMLCanvasElement.prototype.getContext = () => null"}
    added = browser.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", source)
    visit(browser, solid_ablation.folder / "report.html")
    browser.execute_cdp_cmd("Page.removeScriptToEvaluateOnNewDocument", added)
    assert browser.find_element(By.CSS_SELECTOR, "img[alt='In 3D']").is_displayed()
    assert not browser.find_element(By.CSS_SELECTOR, ".viewer").is_displayed()
    ((name, tumour),) = solid_ablation.summary["tumours"].items()
    row = f"{name} {1e3 * tumour['margin']:.1f} mm {percent(tumour['surface_below_0'])} 100.0%"
    assert row in browser.find_element(By.TAG_NAME, "body").text
    assert complaints(browser) == []


def test_the_answer_comes_first_and_names_stay_text(browser, ablation, odd):
    visit(browser, ablation.folder / "report.html")
    lines = browser.find_element(By.TAG_NAME, "body").text.splitlines()
    assert (lines[0], browser.title) == (odd, odd)
    assert lines[2:4] == ["Lesion", f"{1e6 * ablation.summary['lesion']['volume']:.4g} cm³"]
    assert any(line.startswith(f"Probe {odd}") for line in lines)
    assert not browser.find_elements(By.CSS_SELECTOR, "[onerror]")
    assert browser.get_log("browser") == []


def test_a_comparison_shows_what_differs(browser, tmp_path):
    runs = [run(needle(**{"sources.rf.power": power}), f"at-{power}", report=False) for power in (3, 3.5)]
    assert command("report", "at-3", "at-3.5").returncode == 0
    visit(browser, page := tmp_path / "comparison.html")
    text = browser.find_element(By.TAG_NAME, "body").text
    weak, strong = (each.summary["lesion"]["volume"] for each in runs)
    assert f"Lesion {strong / weak - 1:+.1%}" in text
    assert "sources.rf.power 3 W 3.5 W" in text
    assert "conductivity" not in text
    assert (browser.get_log("browser"), requests(browser)) == ([], [page.as_uri()])
