"""The `dualkosz` command. `main.main` is the way in."""
