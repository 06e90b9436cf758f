"""The choice-based LP: master, column generation, sales-based LP, plans and Pyomo blocks."""
