"""The folder that `dualkosz run` puts on the path of the Python that it starts."""
