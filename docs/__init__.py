"""The manual. `python -m docs.site` builds it as a site."""
