"""From images and series files to region time series: reading, denoising and summarising."""
