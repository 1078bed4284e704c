"""How soon the group report of 10,000 scans answers, in headless Chromium.

python benchmarks/gallery.py OUTPUT_DIR [--screenshots DIR]

The rows are made up, and take the thumbnails of an output folder in turn. Beside the time that
passed stands the processor time of all the browser's processes, which is what one idle core takes.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from calvaria.pipelines.reports.group_report import write_group_report

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from browser import chromium
from made_up import made_up_rows

N_SITES, N_PEOPLE = 10, 500
SETTLING_S = 15
FIRST_PICTURES = """new Promise(function check(done) {
    const images = [...document.images];
    if (images.length) Promise.all(images.map((image) => image.decode())).then(() => done());
    else setTimeout(() => check(done), 10);
})"""
PAINTED = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"


def cohort(thumbnails: list[Path]) -> list[dict[str, Any]]:
    rows = []
    for n in range(N_SITES):
        scanner = {"manufacturer": ("Siemens", "GE", "Philips")[n % 3], "field_strength_t": 3}
        own = made_up_rows(N_PEOPLE, site="ABCDEFGHIJ"[n], scale=1.04 if n == 2 else 1, n_visits=2)
        rows += [row | scanner | {"protocol": ("MPRAGE", "SPGR")[n % 2]} for row in own]
    for n, row in enumerate(rows):
        row["thumbnail"] = str(thumbnails[n % len(thumbnails)])
        row["etiv_ml"] = row["icv_ml"] * (0.97 + n * 0.618 % 1 / 8)
        row |= {"qc": "warn", "flags": "motion"} if n % 1999 == 0 else {}
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output_dir", type=Path)
    parser.add_argument("--screenshots", type=Path, metavar="DIR")
    arguments = parser.parse_args()
    rows = cohort(sorted(arguments.output_dir.resolve().rglob("*_thumbnail.svg")))
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        page, started = Path(scratch, "group.html"), time.process_time()
        write_group_report(rows, page.parent)
        print(
            f"{page.stat().st_size / 1e6:.0f} MB, written in {time.process_time() - started:.1f} s"
        )
        with chromium(Path(scratch, "profile")) as browser:

            def clocks() -> tuple[float, float]:
                processes = browser.call("SystemInfo.getProcessInfo")["processInfo"]
                return time.perf_counter(), sum(one["cpuTime"] for one in processes)

            def report(what: str, since: tuple[float, float]) -> tuple[float, float]:
                browser.value(PAINTED)
                now = clocks()
                print(f"{what}: {now[0] - since[0]:.2f} s, {now[1] - since[1]:.2f} s of processor")
                return now

            # So that the browser's own start is not counted.
            write_group_report(rows[:1], page.parent / "small")
            browser.open(page.parent / "small" / page.name)
            time.sleep(SETTLING_S)
            opened = clocks()
            browser.open(page, until="Page.frameNavigated")
            browser.value(FIRST_PICTURES)
            browser.press("a")
            report("From opening to the first rating", opened)
            browser.value("document.readyState == 'complete' || new Promise((f) => { onload = f })")
            mark = report("From opening to the last picture", opened)
            browser.press("r")
            mark = report("A key", mark)
            browser.value("document.getElementById('later').click()")
            mark = report("The next page", mark)
            browser.value("document.getElementById('filter').value = 'ses-1'; applyFilters()")
            report("A filter", mark)
            for section in (
                ("counts", "table", "groups", "volumes") if arguments.screenshots else ()
            ):
                browser.value(f"document.getElementById('{section}').scrollIntoView(); {PAINTED}")
                browser.value(PAINTED)
                browser.screenshot(arguments.screenshots / f"{section}.png")
            assert not browser.errors, browser.errors


if __name__ == "__main__":
    main()
