"""Placing and sizing generators for the least loss."""
