"""The pages: a programme's week, and its fairness. They hold no script and fetch nothing from elsewhere."""
