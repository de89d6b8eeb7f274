"""The search loop, its stop rules, and who scores a round."""
