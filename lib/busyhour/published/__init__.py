"""The numbers that the papers print, as data, and the comparison with them."""
