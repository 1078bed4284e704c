"""What source analysis needs beyond the surfaces: fsaverage, landmarks and electrodes."""
