"""A cohort as SLURM job arrays."""
