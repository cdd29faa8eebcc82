"""One file a problem: its formulation, start point and certificate."""
