"""From a spectrum to the windows that are worth following up."""
