"""The loop, the three methods, and what they work on: cuts, curvature, risk and sampling."""
