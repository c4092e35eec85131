"""The suites. Each is a function of a `Bench`, and records rows of the page's tables."""
