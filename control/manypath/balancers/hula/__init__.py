"""HULA (Katta et al., SOSR 2016)."""
