"""What the five per-product imputers share: one linear mixed model, its priors, and ways to solve it."""
