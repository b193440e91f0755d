"""Graphs with named attributes: networkx's own, and the files that hold such graphs."""
