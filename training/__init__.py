"""The jobs that make Calvaria's weights and priors. They are not part of the wheel."""
