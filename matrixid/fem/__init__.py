"""Finite elements on a distributed mesh: spaces, fields, edges and point location."""
