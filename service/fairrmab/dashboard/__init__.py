"""Pages for the person who answers for fairness. They hold no script and fetch nothing from elsewhere."""
