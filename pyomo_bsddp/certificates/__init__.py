"""Bounds on the policy's cost from above, and the rules for when to seek one and when to stop."""
