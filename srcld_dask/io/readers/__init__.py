"""Users' files as lazy images with their pixel size, one module a format."""
