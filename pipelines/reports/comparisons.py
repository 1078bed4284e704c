"""Whether sites, scanners or protocols give different ICVs. Nothing here changes a figure."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from calvaria.pipelines.reports.groups import ADULT_AGE, is_usable
from calvaria.pipelines.reports.rows import Row

_FALSE_ALARMS = 0.05
_FEWEST_PEOPLE, _MOST_LEVELS = 3, 100


class _Estimate(NamedTuple):
    """A difference in log ICV."""

    first: str
    second: str
    difference: float
    error: float
    degrees_of_freedom: int
    n_paired: int = 0


@dataclass(frozen=True)
class Difference:
    """`higher` lies `pct` above `lower`. With `n_paired`, that many were scanned in both."""

    higher: str
    lower: str
    pct: float
    interval_pct: tuple[float, float]
    n_paired: int

    def __str__(self) -> str:
        low, high = self.interval_pct
        paired = f", in the {self.n_paired} people scanned in both" if self.n_paired else ""
        return (
            f"{self.higher} is {self.pct:.1f} % above {self.lower} "
            f"(95 % interval {low:.1f} to {high:.1f} %){paired}"
        )


@dataclass(frozen=True)
class Comparison:
    """Of `n_tested` comparisons, the `differences` exceed their uncertainty, the surest first.
    In `n_confounded` more, the group cannot be told apart from sex or age."""

    differences: list[Difference]
    n_tested: int
    n_confounded: int
    allowed_for: list[str]


def compare(rows: Sequence[Row], grouping: str) -> Comparison:
    """Every two groups: between their people, and within the people whom they share.

    The intervals hold for all comparisons together (Bonferroni).
    """
    people: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in sorted(rows, key=lambda row: row["scan"]):
        if is_usable(row) and row.get(grouping):
            people[row["participant_id"]][row[grouping]].append(row)
    # Each person counts once, in the group of their first scan.
    firsts = [next(iter(own.values())) for own in people.values()]
    between, n_confounded, allowed_for = _between_people(firsts, grouping)
    estimates = between + _within_people(list(people.values()))
    differences = []
    for one in estimates:
        quantile = 1 - _FALSE_ALARMS / 2 / len(estimates)
        size, margin = abs(one.difference), stdtrit(one.degrees_of_freedom, quantile) * one.error
        if size > margin + 1e-9:
            pct, low, high = (100 * np.expm1([size, size - margin, size + margin])).tolist()
            names = (one.first, one.second) if one.difference > 0 else (one.second, one.first)
            differences.append(Difference(*names, pct, (low, high), one.n_paired))
    differences.sort(key=lambda difference: -difference.interval_pct[0])
    return Comparison(differences, len(estimates), n_confounded, allowed_for)


def _log_icv(rows: Sequence[Row]) -> float:
    return float(np.log(sum(row["icv_ml"] for row in rows) / len(rows)))


def _between_people(
    people: list[list[Row]], grouping: str
) -> tuple[list[_Estimate], int, list[str]]:
    """From a linear model of log ICV on the group, sex and age."""
    sizes = Counter(own[0][grouping] for own in people).most_common(_MOST_LEVELS)
    levels = sorted(level for level, size in sizes if size >= _FEWEST_PEOPLE)
    people = [own for own in people if own[0][grouping] in levels]
    if len(levels) < 2:
        return [], 0, []
    covariates = _covariates([own[0] for own in people])
    membership = np.equal.outer([own[0][grouping] for own in people], levels)
    design = np.column_stack([membership, *covariates.values()]).astype(float)
    values, gram = np.array([_log_icv(own) for own in people]), design.T @ design
    inverse = np.linalg.pinv(gram, 1e-10, hermitian=True)
    determined = inverse @ gram
    effects = inverse @ (design.T @ values)
    freedom = len(values) - round(np.trace(determined))
    variance = np.sum((values - design @ effects) ** 2) / max(freedom, 1)
    estimates, pairs = [], list(combinations(range(len(levels)), 2))
    for a, b in pairs:
        # Else the model cannot separate them, as with one site of women and one of men.
        if freedom > 0 and _of_difference(determined, a, b) > 2 - 1e-6:
            error = np.sqrt(variance * _of_difference(inverse, a, b))
            estimates.append(
                _Estimate(levels[a], levels[b], effects[a] - effects[b], error, freedom)
            )
    return estimates, len(pairs) - len(estimates), list(covariates)


def _of_difference(matrix: np.ndarray, a: int, b: int) -> float:
    return float(matrix[a, a] + matrix[b, b] - matrix[a, b] - matrix[b, a])


def _covariates(people: Sequence[Row]) -> dict[str, np.ndarray]:
    """An unknown sex is a level of its own, and an unknown age counts as the mean."""
    covariates = {}
    sexes = [row.get("sex") or "" for row in people]
    if any(sexes):
        covariates["sex"] = np.equal.outer(sexes, sorted(set(sexes))[1:_MOST_LEVELS] or [""])
    ages = np.array([row.get("age") for row in people], dtype=float)
    if not np.isnan(ages).all():
        terms = np.column_stack([ages, np.minimum(ages, ADULT_AGE)])
        covariates["age"] = np.nan_to_num(terms - np.nanmean(terms, axis=0)) / 10
    return covariates


def _within_people(people: Sequence[dict[str, list[Row]]]) -> list[_Estimate]:
    """Paired differences, of adults as far as ages are known: a child's skull grows."""
    differences = defaultdict(list)
    for own in (own for own in people if len(own) > 1):
        ages = (row.get("age") for rows in own.values() for row in rows)
        if all(age is None or age >= ADULT_AGE for age in ages):
            for first, second in combinations(sorted(own), 2):
                differences[first, second].append(_log_icv(own[first]) - _log_icv(own[second]))
    return [
        _Estimate(*pair, float(np.mean(own)), np.std(own, ddof=1) / np.sqrt(n), n - 1, n)
        for pair, own in differences.items()
        if (n := len(own)) >= _FEWEST_PEOPLE
    ]


class Agreement(NamedTuple):
    """FreeSurfer's eTIV less our ICV, in per cent of the ICV, with one scan of each person."""

    n_people: int
    mean_pct: float
    sd_pct: float


def etiv_agreement(rows: Sequence[Row]) -> Agreement | None:
    both = (row for row in rows if is_usable(row) and row.get("etiv_ml"))
    by_person = {row["participant_id"]: row for row in sorted(both, key=lambda r: r["scan"])}
    pct = [100 * (row["etiv_ml"] / row["icv_ml"] - 1) for row in by_person.values()]
    if len(pct) < _FEWEST_PEOPLE:
        return None
    return Agreement(len(pct), float(np.mean(pct)), float(np.std(pct, ddof=1)))
