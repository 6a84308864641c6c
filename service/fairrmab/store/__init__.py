"""Tables, transactions and the encoding of state. The only place that knows the dialects."""
