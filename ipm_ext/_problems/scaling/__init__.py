"""Scaling problems: each is the minimisation of a Kempf-Ness function, or of a sum of them."""
