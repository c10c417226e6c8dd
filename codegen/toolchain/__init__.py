"""Compilers, CMake, the build cache and output folders."""
