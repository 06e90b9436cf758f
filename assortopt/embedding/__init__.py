"""Assortment decisions as blocks of a larger Pyomo model."""
