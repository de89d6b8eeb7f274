"""Whether a study needs a look, and telling people and monitors when it does."""
