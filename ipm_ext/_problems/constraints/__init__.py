"""The constraints of `InteriorPointSolver.run`, one a file."""
