"""The race against other solvers. `race.compare` is the way in."""
