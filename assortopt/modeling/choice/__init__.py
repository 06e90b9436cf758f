"""Choice models: how a customer picks from an assortment."""
