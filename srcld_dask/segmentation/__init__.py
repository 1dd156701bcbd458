"""Micrograph to phase mask: filter, threshold and clean-up."""
