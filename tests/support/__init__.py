"""What the tests of several methods share."""
