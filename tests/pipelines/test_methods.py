import html
import re
import tomllib
from copy import deepcopy
from pathlib import Path

import yaml
from made_up import made_up_rows
from support import read_stats

from calvaria import __version__
from calvaria.configs.loading import load_config
from calvaria.pipelines.reports.group_report import write_group_report
from calvaria.pipelines.reports.methods import describe
from calvaria.pipelines.reports.pages import TEMPLATES
from calvaria.pipelines.reports.subjects import subject_rows


def test_methods_come_from_the_record(cohort):
    record = read_stats(cohort / "out", "sub-01")
    other = deepcopy(record) | {"contrast": "T2w"}
    other["provenance"] |= {"version": "0.0.7", "libraries": {"numpy": "9.9"}}
    other["provenance"]["config"]["fluid"] |= {"levels_mm": [8, 4, 1.5], "iterations": [3, 2, 1]}
    methods = describe([(record, 5), (other, 1)])
    first, second = (paragraph.html for paragraph in methods.paragraphs)
    assert f"Calvaria {__version__} (" in first
    assert "Calvaria 0.0.7 (numpy 9.9). The T2-weighted scan" in second
    assert "at 8, 4 and 1.5 mm with at most 3, 2 and 1 iterations" in second
    assert "(Fonov et al. 2009; Fonov et al. 2011)" in first
    keys = re.findall(r"@\w+\{(.*),", methods.bibtex)
    assert {"calvaria-0.0.7", "hentschel2004", "pham1999"} <= set(keys)
    assert "han2003" not in keys
    assert methods.bibtex.isascii()


def test_group_report_gives_each_method_and_its_parameters(copy, tmp_path):
    copy(level="group", label=None)
    page = (tmp_path / "out/group.html").read_text("utf-8")
    paragraphs = re.findall('class="methods">(.*)</p>', page)
    assert ["A measured PD scan" in text for text in paragraphs] == [False, True]
    parameters = tomllib.loads(html.unescape(re.search("<pre>(.*?)</pre>", page, re.S)[1]))
    assert parameters["fluid"]
    assert load_config(parameters) == load_config()


def test_group_report_says_how_visits_were_joined(tmp_path):
    def paragraph(rows, n_fitted=0):
        subjects = subject_rows(rows, tmp_path)
        for subject in subjects[:n_fitted]:
            subject["joining"] = "longitudinal"
        write_group_report(rows, tmp_path, subjects)
        found = re.search(
            'id="joining"(.*?)</p>', (tmp_path / "group.html").read_text("utf-8"), re.S
        )
        return found and found[1]

    assert paragraph(made_up_rows(3)) is None
    pooled, mixed = (paragraph(made_up_rows(3, n_visits=2), n_fitted) for n_fitted in (0, 1))
    assert "In 3 participants, the scans' volumes were averaged" in pooled
    assert "one boundary" not in pooled
    assert "In 1 participant, the corrected images" in mixed
    assert "In 2 participants, the scans' volumes" in mixed


def test_every_citation_has_its_source():
    calls = re.findall(r"cite\((.*?)\)", (TEMPLATES / "methods.html").read_text("utf-8"))
    cited = set(re.findall(r'"([a-z]+\d{4})"', " ".join(calls)))
    sources = tomllib.loads((TEMPLATES / "references.toml").read_text("utf-8"))
    assert cited == sources.keys() - {"calvaria"}
    citation = yaml.safe_load((Path(__file__).parents[2] / "CITATION.cff").read_text("utf-8"))
    assert (citation["version"], citation["title"]) == (__version__, sources["calvaria"]["title"])
