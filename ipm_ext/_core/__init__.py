"""Types, options and plain linear algebra that every layer shares."""
