"""The tables and the plot of docs/accuracy.md.

python benchmarks/accuracy.py DATA_AND_TOOLS_DIR WORK_DIR [--deepbet-python PYTHON]

The first folder holds data/{ixi,heads,real} and tools/{simulate,score}.py. The plot is
written to WORK_DIR/agreement.png.
"""

import argparse
import csv
from pathlib import Path

import mne
import numpy as np
from cohorts import COARSE_MM, SIMULATIONS, Bench, records, volumes_ml
from plots import draw_agreement
from scipy import stats
from tables import print_table

TITLES = {"ixi": "IXI", "heads": "Simulated"}
# For each method, its output folder for each dataset.
Results = dict[str, dict[str, Path]]
Scores = dict[tuple[str, str], dict[str, np.ndarray]]


def run_methods(bench: Bench) -> Results:
    names = ["ixi", "real", *SIMULATIONS]
    names += [f"{name}-{mm}" for name in ("heads", "real") for mm in COARSE_MM]
    products = {"ixi": "mne", "real": "mne", "heads": "head"}
    results = {
        "Calvaria": {
            name: bench.calvaria(name, "--ignore", "pd", "--products", products.get(name, "icv"))
            for name in names
        },
        "Calvaria, with PD": {
            "heads": bench.calvaria("heads", label="-pd"),
            "real": bench.calvaria("real", "--participant-label", "dual", label="-pd"),
        },
    }
    if bench.deepbet_python:
        results["deepbet"] = {name: bench.deepbet(name) for name in names}
    return results


def print_agreement(scores: Scores) -> None:
    def row(own: dict[str, np.ndarray]) -> list[str]:
        error, dice = np.abs(own["error_pct"]), own["icv_dice"]
        return [
            f"{error.mean():.2f} %",
            f"{own['error_pct'].mean():+.2f} %",
            f"{error.max():.1f} %",
            f"{dice.mean():.3f}",
            f"{np.corrcoef(own['true_ml'], own['found_ml'])[0, 1] ** 2:.3f}",
            *(f"{error[half::2].mean():.2f} %, {dice[half::2].mean():.3f}" for half in (0, 1)),
        ]

    header = ["Set", "Method", "Error", "Bias", "Worst", "Dice", "R²", "Tuning half", "Other half"]
    print_table(header, ([*key, *row(own)] for key, own in scores.items()))


def print_changes(results: Results) -> None:
    methods = [name for name in results if "atrophy" in results[name]]

    def changes_pct(method: str, before: str, after: str) -> np.ndarray:
        old, new = (volumes_ml(results[method][name]) for name in (before, after))
        return np.array([100 * (new[scan] / old[scan] - 1) for scan in new])

    def cell(method: str, before: str, after: str) -> str:
        changes = changes_pct(method, before, after)
        return (
            f"{changes.mean():+.2f} % ({np.abs(changes).mean():.2f}, {np.abs(changes).max():.1f})"
        )

    pairs = {
        "Cortex recedes by 1 mm": ("heads", "atrophy"),
        "Cortex recedes by 2 mm": ("heads", "atrophy2"),
        "Simulated rescan": ("heads", "rescan"),
    }
    for name, title in (("heads", "Simulated heads"), ("real", "Five real heads")):
        pairs |= {f"{title} at {mm:g} mm": (name, f"{name}-{mm}") for mm in COARSE_MM}
    rows = [[title, *(cell(m, *pair) for m in methods)] for title, pair in pairs.items()]
    real = [volumes_ml(results[method]["real"]) for method in methods]
    again = [f"{100 * (ml['sub-again'] / ml['sub-dual'] - 1):+.2f} %" for ml in real]
    print_table(["Change", *methods], [*rows, ["One real head, acquired again", *again]])
    atrophy = changes_pct("Calvaria", "heads", "atrophy")
    print(f"\nAtrophy of 1 mm by half: {atrophy[::2].mean():+.2f} %, {atrophy[1::2].mean():+.2f} %")


def print_trends(scores: Scores, ages: dict[str, float]) -> None:
    def slope(x: np.ndarray, error_pct: np.ndarray) -> str:
        fit = stats.linregress(x, error_pct)
        return f"{fit.slope:+.2f} ± {stats.t.ppf(0.975, len(x) - 2) * fit.stderr:.2f} %"

    rows = []
    for key, own in scores.items():
        decades = np.array([ages.get(subject, np.nan) for subject in own["subject"]]) / 10
        known = np.isfinite(decades)
        by_age = slope(decades[known], own["error_pct"][known]) if known.any() else ""
        rows.append([*key, slope(own["true_ml"] / 100, own["error_pct"]), by_age])
    print_table(["Set", "Method", "Per 100 ml", "Per decade of age"], rows)


def print_real(results: Results) -> None:
    volumes = {method: volumes_ml(folders["real"]) for method, folders in results.items()}
    print_table(
        ["Scan", *volumes],
        (
            [scan, *(f"{own[scan]:.0f}" if scan in own else "" for own in volumes.values())]
            for scan in volumes["Calvaria"]
        ),
    )


def print_head_model(bench: Bench, results: Results) -> None:
    config = bench.work_dir / "vq.toml"
    config.write_text('[tissues]\nclassifier = "vq"\n')
    folders = {
        "T1w only": results["Calvaria"]["heads"],
        "With PD": results["Calvaria, with PD"]["heads"],
        "With PD, by vector quantisation": bench.calvaria(
            "heads", f"--config={config}", label="-vq"
        ),
    }
    keys = ("gm", "wm", "csf", "vault_bone", "vault_head")
    scores = {title: bench.scores("heads", folder) for title, folder in folders.items()}
    print_table(
        ["", "GM", "WM", "CSF", "Vault bone", "Vault head"],
        (
            [title, *(f"{own[k + '_dice'].mean():.3f}" for k in keys)]
            for title, own in scores.items()
        ),
    )
    for name in ("ixi", "real"):
        folder = results["Calvaria"][name] / "sourcedata/freesurfer"
        scans = [record["scan"] for record in records(results["Calvaria"][name])]
        models = [mne.make_bem_model(scan, subjects_dir=folder, verbose="error") for scan in scans]
        print(f"\nMNE accepts all {len(models)} of {name}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("shared", type=Path)
    parser.add_argument("work_dir", type=Path)
    parser.add_argument("--deepbet-python", type=Path, help="a Python that has deepbet")
    bench = Bench(**vars(parser.parse_args()))
    bench.make_datasets()
    results = run_methods(bench)
    scores = {
        (title, method): bench.scores(name, folders[name])
        for name, title in TITLES.items()
        for method, folders in results.items()
        if name in folders
    }
    with (bench.dataset("ixi") / "participants.tsv").open() as file:
        people = csv.DictReader(file, delimiter="\t")
        ages = {row["participant_id"]: float(row["age"]) for row in people if row["age"] != "n/a"}
    print_agreement(scores)
    print_changes(results)
    print_trends(scores, ages)
    print_real(results)
    print_head_model(bench, results)
    for name, folder in results["Calvaria"].items():
        flagged = (r for r in records(folder) if r["flags"] or r["errors"])
        print(
            f"Flags in {name}:", {r["scan"]: [r["qc"], *r["flags"], *r["errors"]] for r in flagged}
        )
    draw_agreement(scores, bench.work_dir / "agreement.png")


if __name__ == "__main__":
    main()
