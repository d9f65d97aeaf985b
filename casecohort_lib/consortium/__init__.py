"""Pooling without sharing people: a site exports a bundle, and the coordinator pools bundles."""
