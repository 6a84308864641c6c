"""The use cases: catch up, check, call the engine, commit. No HTTP."""
