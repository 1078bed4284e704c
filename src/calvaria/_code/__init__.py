"""What a function's results depend on, and compiled code that is kept under that key."""
