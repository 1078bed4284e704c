"""The plots of the manual."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

STYLES = {"Calvaria": ("#0072b2", "o"), "deepbet": ("#d55e00", "x")}
_DPI = 90


def draw_agreement(scores: dict[tuple[str, str], dict[str, np.ndarray]], path: Path) -> None:
    """For each set, found against known volumes and Bland and Altman's plot."""
    titles = list(dict.fromkeys(title for title, _ in scores))
    figure = Figure((9.5, 3.8 * len(titles)), layout="constrained")
    rows = dict(zip(titles, figure.subplots(len(titles), 2), strict=True))
    for (title, method), own in scores.items():
        if method not in STYLES:
            continue
        (colour, marker), (left, right) = STYLES[method], rows[title]
        known, found = own["true_ml"], own["found_ml"]
        mean, difference = (found + known) / 2, 200 * (found - known) / (found + known)
        left.scatter(known, found, 18, colour, marker, label=method)
        left.axline((known[0], known[0]), slope=1, color="silver", zorder=0)
        right.scatter(mean, difference, 18, colour, marker)
        for deviations, line in ((0, "-"), (-1.96, ":"), (1.96, ":")):
            level = difference.mean() + deviations * difference.std(ddof=1)
            right.axhline(level, color=colour, linestyle=line, linewidth=1)
    for title, (left, right) in rows.items():
        left.set(title=f"{title}: agreement", xlabel="Known volume (ml)", ylabel="Found (ml)")
        left.legend(frameon=False)
        right.set(
            title=f"{title}: bias and 95 % limits",
            xlabel="Mean of found and known (ml)",
            ylabel="Found − known (%)",  # noqa: RUF001
        )
    figure.savefig(path, dpi=_DPI)


def draw_stages(seconds: dict[str, tuple[float, float]], path: Path) -> None:
    """Each stage's seconds at work and on files, in the order of the run."""
    figure = Figure((8, 1 + 0.24 * len(seconds)), layout="constrained")
    axes, (work, files) = figure.subplots(), np.array(list(seconds.values())).T
    axes.barh(list(seconds), work, color="#0072b2", label="work")
    axes.barh(list(seconds), files, left=work, color="#e69f00", label="reading and writing")
    axes.set(xlabel="Seconds on one core", ylim=(len(seconds) - 0.4, -0.6))
    axes.legend(frameon=False)
    figure.savefig(path, dpi=_DPI)
