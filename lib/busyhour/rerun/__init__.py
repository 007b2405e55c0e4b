"""`busyhour rerun`: run a chapter with other parameters, as a notebook or a report."""
