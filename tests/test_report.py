"""The report in a real browser, with the network off."""

import io
import os
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
import pyvista
from PIL import Image
from runs import STAGES, lopsided, run_stages, tiny_run

playwright = pytest.importorskip("playwright.sync_api")
CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
HOSTILE = "<b>&\"=1+1 $(touch x)'.npy"


def colours(page):
    """Return how many pixels of the 3D view are blue, orange and dark red."""
    page.wait_for_timeout(400)
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    shot = Image.open(io.BytesIO(page.locator("#view").screenshot())).convert("RGB")
    r, g, b = np.asarray(shot).astype(int).transpose(2, 0, 1)
    return (
        (b - r > 50).sum(),
        ((r - b > 50) & (g - b > 0.55 * (r - b))).sum(),
        ((r - g > 70) & (b < 60)).sum(),
    )


@pytest.mark.skipif(not CHROMIUM and not os.environ.get("CI"), reason="needs Chromium")
@pytest.mark.slow
def test_the_page_works_offline(tmp_path):
    with chdir(tmp_path):
        grey = lopsided()
        grey[14:20, 22:28, 6:10] = 10
        np.save(HOSTILE, grey)
        changes = {
            "scan.path": HOSTILE,
            "substructures": ["1/2", "1/1"],
            "inversion.iterations": 12,
        }
        run_stages(
            tiny_run(changes, []), "ingest", "preview", *STAGES, "layout", "coverage", "report"
        )
        path = Path("results/tiny/report.html").absolute()

    with playwright.sync_playwright() as driver:
        flags = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=flags)
        page = browser.new_context(offline=True, viewport={"width": 1280, "height": 900}).new_page()
        problems = []
        page.on(
            "console", lambda message: message.type == "error" and problems.append(message.text)
        )
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on(
            "request", lambda asked: asked.url.startswith("http") and problems.append(asked.url)
        )
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")

        assert page.inner_text(".answer").startswith("There is no a90/95, since a curve needs")
        assert "Found 2 of 2 voids" in page.inner_text(".answer")
        assert "This is the optimistic case" in page.inner_text("#answer")
        assert HOSTILE in page.inner_text("#record")
        assert page.locator("b").count() == 0
        assert page.locator("figure").count() == page.locator("figcaption").count() > 8

        page.uncheck("#show-true")
        blue, _, red = colours(page)
        page.uncheck("#show-found")
        page.uncheck("#show-transducers")
        no_blue, _, no_red = colours(page)
        page.check("#show-true")
        _, orange, _ = colours(page)
        assert min(blue, orange) > 1000
        assert no_blue < blue / 20
        assert no_red < red / 5

        def slice_minimum(index):
            page.fill("#slider", str(index))
            return page.evaluate(
                "Math.min(...document.getElementById('slice-true').data[0].z.flat())"
            )

        assert (slice_minimum(1), slice_minimum(6)) == (1, 0)
        assert page.inner_text("#position") == "z = 6.500 mm"

        sizes = page.evaluate("document.getElementById('slice-coverage').data[0].z.flat()")
        image = pyvista.read(tmp_path / "results/tiny/1-1/coverage.vti")
        np.testing.assert_allclose(sizes, image["smallest_mm"].reshape(12, -1)[6], rtol=0.01)

        table, orders = page.locator("[data-part='1']"), []
        for _ in range(2):
            table.get_by_role("button", name="Diameter").click()
            orders.append(
                [float(cell) for cell in table.locator("td:nth-child(2)").all_inner_texts()]
            )
        assert orders[0] == sorted(orders[0]) == orders[1][::-1] != orders[1]
        page.select_option("#part", label="1/2")
        assert not table.is_visible()

        for width in (1280, 400):
            page.set_viewport_size({"width": width, "height": 900})
            boxes = "[document.documentElement, ...document.querySelectorAll('.scroll')]"
            fits = f"() => {boxes}.every(box => box.scrollWidth <= box.clientWidth)"
            page.wait_for_function(fits)  # the plots follow the window after a moment
        assert not problems
        browser.close()
