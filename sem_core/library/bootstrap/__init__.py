"""The nonparametric bootstrap: draw ``replicates`` of a fit, and form ``intervals`` from them."""
