"""What users read. A report changes nothing, and never holds the lock that a decision needs."""
