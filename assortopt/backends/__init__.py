"""The interface of an LP back end, its registry, and the bridge to Pyomo."""
