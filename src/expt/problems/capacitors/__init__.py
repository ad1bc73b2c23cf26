"""Capacitor banks and transformer taps on a radial feeder (Casagrande et al. 2010)."""
