"""The papers: what they print, and our tables beside it. No solver sees any of this."""
