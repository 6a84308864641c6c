"""What each arm is owed, and how a decision keeps that promise."""
