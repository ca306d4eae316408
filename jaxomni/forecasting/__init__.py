"""From a sales history to forecasts and their errors."""
