"""Each model fits a record, and gives a forecast of how the arms respond."""
