"""The text, the columns and the kinds of our own tables."""
