"""Rows of a cohort's table, without any scans."""

import random


def made_up_rows(n_people, *, seed=0, site="A", scale=1.0, women=0.5, n_visits=1):
    """Adults whose ICVs vary by 8 % within a sex, and by 0.5 % between visits."""
    rng = random.Random(f"{seed}{site}")
    rows = []
    for n in range(n_people):
        person, sex = f"sub-{site}{n}", "F" if rng.random() < women else "M"
        icv_ml = scale * {"F": 1400, "M": 1570}[sex] * rng.lognormvariate(0, 0.08)
        own = {"participant_id": person, "sex": sex, "age": rng.uniform(20, 80), "site": site}
        rows += [
            own
            | {"scan": f"{person}_ses-{visit}", "status": "done", "qc": "pass", "flags": ""}
            | {"icv_ml": icv_ml * rng.gauss(1, 0.005), "icv_sd_ml": rng.uniform(8, 20)}
            | {"mask_digest": f"sha256:{rng.getrandbits(64):016x}"}
            for visit in range(n_visits)
        ]
    return rows
