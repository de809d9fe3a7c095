"""What a regression course asks after the fit. Each verb is one file, which takes a `Fitted`."""
