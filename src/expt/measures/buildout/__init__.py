"""Building a network out: which routes get a line, with which conductor, and which substations are built."""
