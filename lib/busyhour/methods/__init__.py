"""Ways to solve a system. Each takes a system and times, and returns a `Result`."""
