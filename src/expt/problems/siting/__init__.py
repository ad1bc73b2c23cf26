"""Substation siting (Matos and Donadel 2024): where to build, how large, and which load goes where."""
