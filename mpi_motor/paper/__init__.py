"""Redoes the Supporting Information of Meacci and Tu (2009): its sweeps, figures and claims."""
