"""R's dialect of formulas, as plug-ins of formulaic."""
