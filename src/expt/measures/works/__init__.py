"""New cables and transformers beside the old ones or in their place, and the taps of both."""
