"""What all folders share: types, errors, threads, units, and what a method must do."""
