"""What source analysis needs beyond the surfaces: fsaverage, landmarks and electrodes."""

from calvaria.sourcespace.average_subject import write_fsaverage

__all__ = ["write_fsaverage"]
