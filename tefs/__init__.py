"""Transfer-entropy feature selection."""
