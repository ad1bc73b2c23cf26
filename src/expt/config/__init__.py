"""Hydra's composition, checked into typed and frozen settings."""
