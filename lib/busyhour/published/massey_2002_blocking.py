"""What Massey (2002), section 3.2, says about its Figure 1."""

PEAK_BLOCKING = "0.02"
