"""One ICV for a person with several scans. Only `middle` and `joint` load compiled code."""
