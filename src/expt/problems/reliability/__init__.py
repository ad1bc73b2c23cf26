"""The reliability of a network, and the sectionalising switches that pay."""
