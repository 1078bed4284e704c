"""Training the model of calvaria.boundary."""
