"""The other engines, each set up as its manual advises."""
