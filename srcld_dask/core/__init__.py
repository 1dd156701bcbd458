"""What every layer shares: images, results, geometry, units, options and errors."""
