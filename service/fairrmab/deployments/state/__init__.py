"""What a deployment is, how it is stored, and the cache that keeps it in step with the database."""
