import json

import pytest
from support import read_table

from calvaria import CalvariaError
from calvaria.pipelines.reports.ratings import (
    read_ratings,
    store_ratings,
    stored_ratings,
    with_ratings,
)

OLD, NEW = "sha256:" + "1" * 16, "sha256:" + "e" * 16
HEADER = "scan\tmask_digest\trating\n"


def test_ratings_outlast_later_runs(copy, tmp_path, capsys):
    def table():
        return read_table(tmp_path / "out/volumes.tsv")

    copy(level="group", label=None)
    before = table()
    lines = f"sub-01\t{before['sub-01']['mask_digest']}\treject\nsub-02_ses-a\t{OLD}\taccept\n"
    (tmp_path / "r.tsv").write_text(HEADER + lines + f"sub-001\t{OLD}\taccept\n")
    copy("--ratings", tmp_path / "r.tsv", level="group", label=None)
    said = capsys.readouterr()
    assert "lapsed: sub-02_ses-a." in said.out
    assert "not in the table: sub-001. The nearest is 'sub-01'." in said.err
    for label in (None, "02"):
        copy(level="group", label=label)
        assert table() == before | {"sub-01": before["sub-01"] | {"rating": "reject"}}


def test_a_rating_lapses_with_its_mask_and_returns_with_it(tmp_path):
    def rated(digest):
        (row,) = with_ratings([{"scan": "a", "mask_digest": digest}], stored_ratings(tmp_path))
        return row["rating"], row["lapsed"]

    store_ratings(tmp_path, [{"a": {OLD: "reject"}}], [])
    assert (rated(NEW), rated(None)) == ((None, "reject"), (None, None))
    store_ratings(tmp_path, [{"a": {NEW: "unsure"}}, {"a": {NEW: "accept"}}], [])
    assert (rated(OLD), rated(NEW)) == (("reject", None), ("accept", None))
    store_ratings(tmp_path, [{"a": {OLD: "none", NEW: "none"}}], [])
    assert stored_ratings(tmp_path) == {}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f"Review\r\n\r\nRating;Scan;Mask digest;by\r\n Reject ;a;{OLD.upper()};me\r\n", "utf-16"),
        (f'scan,icv_ml,mask_digest,rating\n"a",1,{OLD},reject\nb,2,n/a,n/a\nc', "utf-8-sig"),
        (2 * f"{HEADER}a\t{OLD}\treject\n", "utf-8"),
    ],
)
def test_ratings_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "r.tsv").write_bytes(text.encode(encoding))
    assert read_ratings(tmp_path / "r.tsv") == {"a": {OLD: "reject"}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("scan\trating\na\treject\n", "needs the columns"),
        (f"{HEADER}a\t{OLD}\trejected\n", "line 2: 'rejected' is no rating"),
        (f"{HEADER}\na\t\treject\n", "line 3: The rating names no scan and mask"),
        (f"{HEADER}a\t{OLD}\treject\na\t{OLD}\taccept\n", "line 3: a has another rating"),
        (f"{HEADER}a\t{OLD}\treject\nb {OLD} reject\n", "line 3: The cells do not fit"),
    ],
)
def test_unclear_ratings_are_refused(tmp_path, text, message):
    (tmp_path / "r.tsv").write_text(text)
    with pytest.raises(CalvariaError, match=message):
        read_ratings(tmp_path / "r.tsv")


@pytest.mark.parametrize("stored", [{"format_version": 2}, {"format_version": 1}, []])
def test_stored_ratings_are_never_passed_over(tmp_path, stored):
    (tmp_path / "applied_ratings.json").write_text(json.dumps(stored))
    with pytest.raises(CalvariaError, match="applied_ratings"):
        stored_ratings(tmp_path)
