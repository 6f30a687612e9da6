"""Meta-solvers: payoff tables in, a meta-strategy out."""
