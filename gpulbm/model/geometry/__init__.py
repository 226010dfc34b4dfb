"""Shapes and meshes, and the cells and links that they block."""
