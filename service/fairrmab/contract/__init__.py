"""The shapes of requests and answers, shared by the API, the use cases and the client."""
