"""Figures, the viewer and the report."""
