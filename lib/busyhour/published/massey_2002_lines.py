"""Numbers in the text of Massey (2002), sections 3.4 and 3.6."""

BEST_LINES = "15"
STAT_LINES = "22"

# The text gives these two in words: "half" and "one fourth".
BEST_OVER_PROMISED = "0.5"
STAT_CHOICE_OVER_BEST = "0.25"

CASE_1_BLOCKING_BELOW = "2%"
CASE_2_BLOCKING_RANGE = ("25%", "50%")
