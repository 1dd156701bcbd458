"""Tiles to a mosaic: layout, pair matching, global solve and fusion."""
