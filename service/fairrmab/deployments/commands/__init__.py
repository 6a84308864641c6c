"""One module for each thing that a user does. Each checks first, and then commits, all or nothing."""
