"""Placing sectionalising switches."""
