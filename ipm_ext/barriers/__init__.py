"""Self-concordant barriers that carry their constants."""
