"""The limits that `python -m training limits` fits. It writes this file."""

LIMITS = {
    "missing_tissue_border_pct": 1.0,
    "signal_loss_border_pct": 0.4,
    "fold_over_border_pct": 0.5,
    "nonlinear_border_pct": 35.5,
    "motion_border_pct": 73.8,
}
