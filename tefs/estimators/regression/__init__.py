"""Estimators that regress the target on what is known, and so come with a test."""
