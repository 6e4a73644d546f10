"""The same simulations, written by hand in other tools. Each returns one row of estimates for each path."""
