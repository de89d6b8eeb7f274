"""What is said of a finished search: its drivers, what it left out, and its caveats."""
