"""The routes, by what they are for. A route's name and docstring are published in the API reference."""
