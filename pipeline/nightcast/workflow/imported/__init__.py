"""The kind `table`: forecasts that were made elsewhere, as a model."""
