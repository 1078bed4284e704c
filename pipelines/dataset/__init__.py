"""Which scans exist: BIDS folders, filters, labels and participants."""
