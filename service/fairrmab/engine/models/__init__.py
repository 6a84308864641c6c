"""How will the arms respond? Each model answers that by fitting a `Record` and giving a `Forecast`."""
