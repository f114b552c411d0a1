"""Graphs and right-hand sides from files, and potentials to files."""
