"""Running scans: in this process, in workers, or on SLURM."""
