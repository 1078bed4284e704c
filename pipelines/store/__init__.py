"""What is in an output folder: names, records and atomic publishing."""
