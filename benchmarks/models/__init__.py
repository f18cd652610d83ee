"""The benchmark models in Pyomo, and the baselines that solve them without pyomo_bsddp."""
