"""The reports in headless Chromium, driven by a script added to a copy of the page."""

import html
import json
import os
import random
import re
import shutil
import subprocess

import pytest

from calvaria.pipelines.reports.group_report import group_report

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium"),
]
OFFLINE = ("background-networking", "component-update", "sync", "gpu", "quic")
HOSTILE = "sub-</script><img src=x onerror=alert(1)>#1"


def evaluate(page, script, folder):
    """What `script`, the body of a function, returns once the page has loaded."""
    probe = f"onload = () => {{ document.title = JSON.stringify((() => {{ {script} }})()); }}"
    (folder / "page.html").write_text(f"{page}<script>{probe}</script>", encoding="utf-8")
    line = ["chromium", "--headless", "--no-first-run", f"--user-data-dir={folder}/profile"]
    line += [f"--disable-{name}" for name in OFFLINE] + ["--no-sandbox"] * (os.geteuid() == 0)
    line += ["--dump-dom", (folder / "page.html").as_uri()]
    dom = subprocess.run(line, capture_output=True, text=True, timeout=120).stdout
    return json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1]))


def test_scan_report(cohort, tmp_path):
    page = (cohort / "out/sub-02_ses-a.html").read_text(encoding="utf-8")
    script = """return {
        widths: [...document.images].map((image) => image.naturalWidth),
        first: document.querySelector("h1 + *").innerText,
        flicker: document.getAnimations().length,
        methods: document.getElementById("methods").innerText,
    };"""
    seen = evaluate(page, script, tmp_path)
    assert len(seen["widths"]) == 10
    assert all(seen["widths"])
    assert seen["first"].startswith("PASS: ICV 1")
    assert seen["flicker"] == 1
    assert "A measured PD scan" in seen["methods"]


def test_group_report_of_ten_thousand(tmp_path):
    rng = random.Random(0)
    rows = [
        {"participant_id": f"sub-{n // 2}", "scan": f"sub-{n // 2}_ses-{n % 2}", "status": "done"}
        | {"qc": "pass", "icv_ml": rng.uniform(1300, 1700), "flags": ""}
        | {"method": "m1", "largest_voxel_mm": 1.0}
        for n in range(10_000)
    ]
    rows[5000] |= {"scan": HOSTILE, "status": "failed", "icv_ml": None, "reason": HOSTILE}
    rows[6000] |= {"qc": "warn", "flags": "cavity_cut"}
    rows[7000] |= {"icv_ml": 2300.0}
    people = {f"sub-{n}": {"age": 20 + n % 60, "sex": "FM"[n % 2]} for n in range(5000)}
    script = """
        const cells = () => [...document.querySelectorAll("#scans td:first-child")];
        const names = () => cells().map((cell) => cell.innerText);
        const seen = { worst: names().slice(0, 3), link: document.querySelector("#scans a").href };
        const heading = document.querySelectorAll("#scans th button")[2];
        heading.click();
        heading.click();
        seen.largest = names()[0];
        const filter = document.getElementById("filter");
        filter.value = "cavity_cut";
        filter.dispatchEvent(new Event("input"));
        return {
            ...seen,
            filtered: names(),
            images: document.images.length,
            plots: document.querySelectorAll("canvas").length,
            visit: document.querySelector("#visits li").innerText,
        };"""
    seen = evaluate(group_report(rows, people), script, tmp_path)
    assert seen["worst"] == [HOSTILE, "sub-3000_ses-0", "sub-3500_ses-0"]
    assert seen["link"].endswith("%231.html")
    assert seen["largest"] == "sub-3500_ses-0"
    assert seen["filtered"] == ["sub-3000_ses-0"]
    assert (seen["images"], seen["plots"]) == (0, 1)
    assert seen["visit"].startswith("sub-3500:")
