"""From images and series files to region time series and their effective sample size."""
