import json
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from support import command, needle

from fem_bioheat import run

pytestmark = pytest.mark.skipif(not shutil.which("chromedriver"), reason="needs chromium and chromium-driver")


@pytest.fixture(scope="module")
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    for flag in ("headless=new", "no-sandbox", "disable-dev-shm-usage", "disable-background-networking"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")  # a request is still logged, but goes nowhere
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def visit(browser, path):
    browser.get("about:blank")
    browser.get_log("performance")
    browser.get(path.as_uri())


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
    assert browser.get_log("browser") == []
    assert requests(browser) == [page.as_uri()]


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
