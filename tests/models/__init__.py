"""Models with known answers, shared by the tests of every layer."""
