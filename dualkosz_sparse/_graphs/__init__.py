"""Flows, resistances, trees and sparsifiers, built on the solver."""
