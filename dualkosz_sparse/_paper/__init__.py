"""The algorithms of Henzinger, Jin, Peng and Williamson, in the paper's own steps.

They work on Laplacians with positive weights, where the ground is one more vertex.
"""
