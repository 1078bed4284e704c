"""Fitting the priors and networks of `calvaria.head.anatomy` on heads 01 to 08."""
