"""Bundled fluid-structure solvers. Each is a black box: a deck goes in, files come out."""
