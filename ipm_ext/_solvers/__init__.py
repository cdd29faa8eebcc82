"""Iterations that know no particular space or problem."""
