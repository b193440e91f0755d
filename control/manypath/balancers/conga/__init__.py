"""CONGA (Alizadeh et al., SIGCOMM 2014)."""
