"""The benchmarks. ``python -m benchmarks --help`` tells how to run them, and harness.py how to add one."""
