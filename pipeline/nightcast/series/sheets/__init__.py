"""Tables that come beside the series and name them: stock, deliveries, and others' forecasts."""
