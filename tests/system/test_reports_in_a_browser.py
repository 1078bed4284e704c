"""The reports as files in headless Chromium."""

import shutil

import pytest
from browser import SHIFT, chromium
from made_up import made_up_rows
from support import read_table, wait_until

from calvaria.pipelines.cli import main
from calvaria.pipelines.reports import group_report
from calvaria.pipelines.reports.group_report import write_group_report
from calvaria.pipelines.reports.ratings import read_ratings, with_ratings
from calvaria.pipelines.reports.subjects import subject_rows

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium"),
]
HOSTILE = 'sub-</script><img src=x onerror=alert(1)>"#1'
PICTURE = '<svg xmlns="http://www.w3.org/2000/svg" width="{}" height="9"><path d="M0 0"/></svg>'


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


@pytest.fixture
def browser(tab):
    tab.errors.clear()
    yield tab
    assert not tab.errors


def show(browser, rows, folder):
    write_group_report(rows, folder, subject_rows(rows, folder))
    browser.open(folder / "group.html")


def in_order(folder, n_scans=30):
    """Rows that are worst first. Each picture is as wide as its rank, counted from 1."""
    rows = made_up_rows(n_scans)
    for n, row in enumerate(rows):
        (folder / f"{n}.svg").write_text(PICTURE.format(n + 1))
        row |= {"icv_ml": 1500.0, "icv_sd_ml": 500.0 - n, "thumbnail": f"{n}.svg"}
    return rows


def ratings_shown(browser):
    return browser.each("#tiles figure", "querySelector('[aria-pressed=true]')?.title ?? ''")


def widths(browser):
    browser.value("Promise.all([...document.images].map((image) => image.decode()))")
    return browser.each("img", "naturalWidth")


def choose(browser, menu, value):
    browser.value(
        f"{{ const menu = document.querySelector('select[name={menu}]'); "
        f"menu.value = {value!r}; menu.onchange(); }}"
    )


def saved(browser, folder):
    browser.call("Browser.setDownloadBehavior", behavior="allow", downloadPath=str(folder))
    browser.press("s")
    wait_until((folder / "ratings.tsv").exists, 60)
    return folder / "ratings.tsv"


def test_scan_report(browser, cohort):
    browser.open(cohort / "out/sub-02_ses-a.html")
    assert len(widths(browser)) >= 10
    assert all(widths(browser))
    assert browser.each("h1 + *")[0].startswith("PASS: ICV 1")
    assert browser.value("document.getAnimations().length") == 1
    assert "A measured PD scan" in browser.each("#methods")[0]


def test_from_a_key_to_the_table(browser, cohort, tmp_path):
    shutil.copytree(cohort / "out", tmp_path / "out")
    group = [str(cohort / "bids"), str(tmp_path / "out"), "group"]
    main(group)
    # The page needs no other file.
    browser.open(shutil.copyfile(tmp_path / "out/group.html", tmp_path / "alone.html"))
    assert [width > 0 for width in widths(browser)] == [True, True]
    first, second = browser.each("#tiles a")
    browser.press("r", "a")
    main([*group, "--ratings", str(saved(browser, tmp_path))])
    table = read_table(tmp_path / "out/volumes.tsv")
    assert [table[name]["rating"] for name in (first, second)] == ["reject", "accept"]


def test_keys_rate_and_move_on(browser, tmp_path):
    rows = in_order(tmp_path, 110)
    rows[5]["thumbnail"] = None
    show(browser, rows, tmp_path)
    assert widths(browser) == [1, 2, 3, 4, 5, 7, 8, 9, 10, 11, 12]
    browser.press("a", "r", "U", "a", "ArrowLeft", "0")
    browser.press("a", autoRepeat=True)
    browser.press("r", modifiers=2)
    assert ratings_shown(browser)[:5] == ["accept", "reject", "unsure", "", ""]
    browser.press("A", modifiers=SHIFT)
    assert ratings_shown(browser)[1:7] == ["reject", "unsure", "accept", "accept", "", "accept"]
    assert browser.each(".current a") == [rows[5]["scan"]]
    browser.press("r", "n")
    assert widths(browser)[0] == 13
    browser.value("for (let n = 0; n < 7; n++) document.getElementById('later').click()")
    assert widths(browser) == list(range(97, 109))
    browser.press("o")
    assert not any("path" in source for source in browser.each("img", "src"))
    choose(browser, "rating", "reject")
    assert browser.each("#tiles a") == [rows[1]["scan"], rows[5]["scan"]]
    browser.value("document.getElementById('filter').focus()")
    browser.press("a")
    assert ratings_shown(browser) == ["reject", "reject"]


def test_later_pictures_come_from_their_files(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(group_report, "_PICTURES_PER_BLOCK", 2)
    monkeypatch.setattr(group_report, "_MOST_EMBEDDED", 2)
    rows = in_order(tmp_path, 4)
    rows[2]["thumbnail"] = (tmp_path / "2.svg").rename(tmp_path / "a #2%.svg").name
    write_group_report(rows, tmp_path)
    for name in ("0.svg", "3.svg"):
        (tmp_path / name).unlink()
    browser.open(tmp_path / "group.html")
    browser.value("Promise.allSettled([...document.images].map((image) => image.decode()))")
    assert browser.each("img", "naturalWidth") == [1, 2, 3, 0]
    browser.press("A", modifiers=SHIFT)
    assert ratings_shown(browser) == ["accept", "accept", "accept", ""]
    assert all("ERR_FILE_NOT_FOUND" in str(error) for error in browser.errors)
    browser.errors.clear()


def test_a_rating_stays_with_its_cohort_and_mask(browser, tmp_path):
    rows = in_order(tmp_path)
    show(browser, rows, tmp_path)
    browser.press("a", "r")
    show(browser, rows, tmp_path / "other")
    assert not any(ratings_shown(browser))
    browser.open(tmp_path / "group.html")
    assert ratings_shown(browser)[:3] == ["accept", "reject", ""]
    assert browser.each(".current a") == [rows[2]["scan"]]
    rows[0]["mask_digest"] = "sha256:" + "0" * 16
    show(browser, rows, tmp_path)
    assert ratings_shown(browser)[:3] == ["", "reject", ""]


def test_applied_ratings_replace_saved_ones_but_no_unsaved(browser, tmp_path):
    rows = in_order(tmp_path)
    rows[0]["scan"] = HOSTILE
    show(browser, rows, tmp_path)
    browser.press("a", "a", "a", "ArrowLeft", "0")
    ratings = read_ratings(saved(browser, tmp_path))
    assert ratings == {
        row["scan"]: {row["mask_digest"]: rating}
        for row, rating in zip(rows, ("accept", "accept", "none"), strict=False)
    }
    browser.press("ArrowLeft", "u")
    by_a_colleague = {row["scan"]: {row["mask_digest"]: "reject"} for row in rows[:2]}
    show(browser, with_ratings(rows, by_a_colleague), tmp_path)
    assert ratings_shown(browser)[:3] == ["reject", "unsure", ""]


def test_group_report_of_ten_thousand(browser, tmp_path):
    rows = made_up_rows(2500, n_visits=2) + made_up_rows(2500, site="B", scale=1.04, n_visits=2)
    rows[5000] |= {"scan": HOSTILE, "status": "failed", "icv_ml": None, "reason": HOSTILE}
    rows[6000] |= {"qc": "warn", "flags": "cavity_cut", "site": HOSTILE}
    rows[7000] |= {"icv_ml": 2900.0, "icv_sd_ml": 99.0, "etiv_ml": 2800.0}
    show(browser, rows, tmp_path)
    # The failure, the two visits that disagree, and then the warning.
    worst = [rows[n]["scan"] for n in (5000, 7000, 7001, 6000)]
    assert browser.each("#tiles a")[:4] == browser.each("#scans td:first-child")[:4] == worst
    assert browser.each("#scans a", "href")[0].endswith("%231.html")
    visits, sites = browser.each(".banner")[:2]
    assert visits.startswith("The scans of sub-B1000 disagree")
    assert sites.startswith("Sites differ")
    assert browser.each("#visits li")[0].startswith("sub-B1000:")
    assert not browser.each("img")
    browser.value(
        "for (const n of [1, 2]) document.querySelectorAll('#scans th button')[2].click()"
    )
    assert browser.each("#scans td:first-child")[0] == worst[1]
    choose(browser, "flag", "cavity_cut")
    assert browser.each("#tiles a") == browser.each("#scans td:first-child") == [worst[3]]
    browser.value("painters.forEach((paint) => paint())")
    assert browser.each("canvas", "ariaLabel") == [
        *("ICV by site", "ICV by sex", "ICV by age_group", "ICV (ml)"),
        *("eTIV (ml)", "eTIV less ICV (% of ICV)"),
    ]
