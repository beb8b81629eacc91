"""What is read off the coefficients: point values, moments, traces, spectra and estimates."""
