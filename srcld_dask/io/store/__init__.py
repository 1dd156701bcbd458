"""The Zarr store: the only code that knows its layout."""
