"""Simulation: `past` leads up to time 0, `plan` makes arrays, `blocks` runs them."""
