"""A user's table of codes and their tissues."""

import re
from pathlib import Path

import numpy as np

from calvaria.configs.text import nearest_hint, read_text
from calvaria.errors import CalvariaError
from calvaria.tissues import CAVITY_TISSUES

_TISSUES = {tissue.name: tissue.value for tissue in CAVITY_TISSUES}


def read_assignments(path: Path, n_codes: int) -> np.ndarray:
    """Each code's label, from rows that begin with the code and GM, WM or CSF."""
    labels: dict[int, int] = {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        code, tissue, *_ = [*re.split(r'[\s,;"]+', line.strip(' \t,;"')), ""]
        if code.lower() in ("", "code"):
            continue
        where = f"{path}, line {number}"
        if not code.isdecimal() or not 1 <= int(code) <= n_codes or int(code) in labels:
            raise CalvariaError(
                f"{where}: '{code}' is no code from 1 to {n_codes}, or is repeated."
            )
        if tissue.upper() not in _TISSUES:
            raise CalvariaError(
                f"{where}: '{tissue}' is no tissue. {nearest_hint(tissue, _TISSUES)}"
            )
        labels[int(code)] = _TISSUES[tissue.upper()]
    if missing := sorted(set(range(1, n_codes + 1)) - set(labels)):
        raise CalvariaError(
            f"{path} gives no tissue for code {missing[0]}. Start from codebook.tsv."
        )
    return np.array([labels[code] for code in sorted(labels)], np.uint8)
