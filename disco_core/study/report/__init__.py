"""An experiment's report. The modules work out words and coordinates; the templates write the markup."""
