"""Full-information maximum likelihood (FIML) for data with missing values.

``patterns`` groups the rows and gives their likelihood, which ``discrepancy`` carries to the
model's parameters. ``saturated`` fits the models that χ² compares with, and ``series`` serves
studies.
"""
