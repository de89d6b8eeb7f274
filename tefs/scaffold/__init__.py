"""First studies for a user: the one that `tefs init` writes, and the demo."""
