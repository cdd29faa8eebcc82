"""Entry points: check the input, adapt the space, solve, convert back."""
