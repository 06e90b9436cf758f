"""The interface of a pricing oracle, its registry, the pricer, and steps that oracles share."""
